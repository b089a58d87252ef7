package pebblestore

// Readiness is Health, and also fails once the disk is down to the room that is kept for
// small writes, since ordinary ones are then refused. It asks the file system one question.
func (s *Store) Readiness() error {
	if err := s.Health(); err != nil {
		return err
	}
	if room(s.files, s.dir) < 2*reservedRoom {
		return noSpace(s.dir)
	}
	return nil
}
