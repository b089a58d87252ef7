package packed

import "github.com/hibase-db/hibase/internal/store"

// FirstCell finds a row's first cell, expired or not. A row that cannot be read
// counts as having one, so that whoever goes on to read it meets the error.
func FirstCell(row []byte, first *store.Cell) (found bool) {
	d := decoder{rest: row}
	for d.next() {
		if d.kind == put {
			*first = d.Cell
			return true
		}
	}

	*first = store.Cell{}
	return d.err != nil
}

// Newest returns the highest timestamp of a row's cells and tombstones.
func Newest(row []byte) (timestamp int64) {
	for d := (decoder{rest: row}); d.next(); {
		timestamp = max(timestamp, d.Timestamp)
	}
	return timestamp
}
