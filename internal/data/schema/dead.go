package schema

import (
	"bytes"

	"github.com/hibase-db/hibase/internal/store"
)

// KeepDeadVersions is how long, by the store's clock, a deleted row keeps its version
// cell on a store that several processes share. The cell fails the writes that found
// the row absent before it was made, and they may be as late as those that a tombstone hides.
const KeepDeadVersions = KeepTombstones

// IsDeadVersion reports whether a cell of a created table is a deleted row's version.
func IsDeadVersion(cell *store.Cell) bool {
	if len(cell.Value) != VersionSize || cell.Value[0] != 0 || len(cell.Qualifier) != 0 {
		return false
	}

	// An index's entry can look alike, but hardly holds its own timestamp.
	number := int64(0)
	for _, b := range cell.Value[1:7] {
		number = number<<8 | int64(b)
	}
	return number == cell.Timestamp && bytes.Equal(cell.Family, Family)
}

// DeadBefore returns the test that a row's version is a deleted row's, and below number.
func DeadBefore(number int64) store.CellTest {
	return store.CellTest{Family: Family, Op: store.Less, Value: NewVersion(number, false, 0).Stored}
}
