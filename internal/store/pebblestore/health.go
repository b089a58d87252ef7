package pebblestore

// Health returns nil if the store can be read and written, and otherwise what a
// write would fail with. It does no I/O and never waits.
func (s *Store) Health() error { return s.failed() }
