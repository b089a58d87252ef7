package assemble

import "context"

// Health returns why statements cannot run now, or nil.
func (d *Database) Health(ctx context.Context) error {
	// Every statement begins with this, and a healthy process has it in hand.
	_, err := d.Catalog.Current(ctx)
	return err
}
