package hibase

import "context"

// Health returns why the database cannot run statements now, or nil: the catalog cannot
// be read and the copy in hand has expired, or an embedded store is full or has failed.
// It costs no call to a service while all is well, and returns nil again once the cause
// is gone.
func (db *DB) Health(ctx context.Context) error {
	if err := db.usable(); err != nil {
		return err
	}
	return db.engine.Health(ctx)
}
