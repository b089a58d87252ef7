package store

import "errors"

// Faults of a store's own disk. Trying again at once does not help.
var (
	ErrNoSpace = errors.New("no space left on the store's disk")
	ErrDamaged = errors.New("the store is damaged")
)

// HealthReporter is a Store that knows, without any I/O, whether it works.
type HealthReporter interface {
	// Health returns nil if the store can be read and written.
	Health() error
}
