package pebblestore

import (
	"errors"
	"testing"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/baddisk"
)

func TestAStoreIsNotReadyOnAFullDiskThatNoWriteHasMet(t *testing.T) {
	dir := t.TempDir()
	disk := baddisk.NewSmall()
	s := openTable(t, dir, disk)

	disk.Leave(dir, reservedRoom)
	if err := s.Readiness(); !errors.Is(err, store.ErrNoSpace) {
		t.Errorf("on a full disk: %v", err)
	}

	disk.Leave(dir, 8<<20)
	must(t, s.Readiness())
}
