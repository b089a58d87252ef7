package assemble

import (
	"context"

	"github.com/hibase-db/hibase/internal/store/pebblestore"
)

// selfChecking is a store that can tell at once whether it is full or has failed.
type selfChecking interface{ Readiness() error }

var _ selfChecking = (*pebblestore.Store)(nil)

// Health returns why statements cannot run now, or nil.
func (d *Database) Health(ctx context.Context) error {
	if files, ok := d.Store.(selfChecking); ok {
		if err := files.Readiness(); err != nil {
			return err
		}
	}

	// Every statement begins with this, and a healthy process has it in hand.
	_, err := d.Catalog.Current(ctx)
	return err
}
