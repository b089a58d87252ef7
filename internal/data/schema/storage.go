package schema

import (
	"fmt"
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// Namespace holds every table that HiBase creates.
	Namespace = "hibase"
	// KeepTombstones is how long a deleted entry stays hidden from a late put.
	KeepTombstones = 7 * 24 * time.Hour
	// MaxDelay is the oldest that a read of a row may be for an entry to be
	// verified from it: far less than KeepTombstones, whatever the clocks say.
	MaxDelay = time.Hour
)

// SourceName returns the store's name for a new table or index. The ID keeps a
// late write to a dropped one out of its successor.
func SourceName(name string, id uint64) string {
	const longest = 64
	plain := strings.Map(func(r rune) rune {
		if (r >= 'a' && r <= 'z') || (r >= '0' && r <= '9') {
			return r
		}
		return '_'
	}, strings.ToLower(name))
	return fmt.Sprintf("%s:%s_%d", Namespace, plain[:min(len(plain), longest)], id)
}

// Spec describes one of HiBase's own tables to the store.
func Spec(source string, splits [][]byte) store.TableSpec {
	return store.TableSpec{
		Name:     source,
		Families: []store.Family{{Name: string(Family), KeepTombstones: KeepTombstones}},
		Splits:   splits,
	}
}

// Put writes a row of one cell, as the rows of an index's table are.
func Put(table string, key, value []byte, timestamp int64) store.Mutation {
	return store.Mutation{Table: table, Key: key, Puts: []store.Cell{{Family: Family, Value: value, Timestamp: timestamp}}}
}

// Delete undoes the Puts to a key up to and including a timestamp.
func Delete(table string, key []byte, timestamp int64) store.Mutation {
	return store.Mutation{Table: table, Key: key, Deletes: []store.Tombstone{{Column: VersionColumn, Timestamp: timestamp}}}
}

// EntryOf reads a row of an index's table.
func EntryOf(row store.Row) Entry {
	return Entry{Key: row.Key, Value: row.Cells[0].Value}
}
