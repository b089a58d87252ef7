// Package packed keeps a row's cells and tombstones in one byte string and
// applies HBase's rules to them, for the stores that run in this process.
//
// A packed row is sorted and holds nothing superseded: at most one tombstone
// per family, one per column, and one cell per column, which no tombstone
// hides. Merging is associative, so rows can be merged in any grouping as long
// as their order is kept.
package packed

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/hibase-db/hibase/internal/store"
)

// ErrCorrupt reports bytes that are no packed row.
var ErrCorrupt = errors.New("stored row is corrupt")

// An entry starts with one byte: its kind, and what it leaves out because the
// entry before it had the same.
const (
	familyTombstone = iota
	columnTombstone
	put

	kindMask      = 3
	sameFamily    = 4
	sameTimestamp = 8
)

type entry struct {
	store.Cell
	kind byte
}

// compare puts each tombstone before whatever it can hide.
func compare(a, b *entry) int {
	if c := bytes.Compare(a.Family, b.Family); c != 0 {
		return c
	}
	if c := bytes.Compare(a.Qualifier, b.Qualifier); c != 0 {
		return c
	}
	return cmp.Compare(a.kind, b.kind)
}

// Builder merges mutations and packed rows, given oldest first. It refers to
// their bytes until Reset.
type Builder struct {
	entries []entry
}

// Reset empties the builder.
func (b *Builder) Reset() { b.entries = b.entries[:0] }

// AddRow adds a packed row.
func (b *Builder) AddRow(row []byte) error {
	d := decoder{rest: row}
	for d.next() {
		b.entries = append(b.entries, d.entry)
	}
	return d.err
}

// AddMutation adds a mutation's changes, whatever its condition.
func (b *Builder) AddMutation(m *store.Mutation, now int64) {
	for _, cell := range m.Puts {
		cell.Timestamp = resolve(cell.Timestamp, now)
		b.entries = append(b.entries, entry{cell, put})
	}

	for _, t := range m.Deletes {
		e := entry{store.Cell{Family: t.Family, Timestamp: resolve(t.Timestamp, now)}, familyTombstone}
		if !t.WholeFamily {
			e.Qualifier = t.Qualifier
			e.kind = columnTombstone
		}
		b.entries = append(b.entries, e)
	}
}

func resolve(timestamp, now int64) int64 {
	if timestamp == store.ServerTime {
		return now
	}
	return timestamp
}

// AppendTo appends the packed row, which is empty if nothing was added.
func (b *Builder) AppendTo(dst []byte) []byte {
	b.sort()
	var previous, family, column *entry
	for i := 0; i < len(b.entries); {
		e := &b.entries[i]
		for i++; i < len(b.entries) && compare(e, &b.entries[i]) == 0; i++ {
			if b.entries[i].Timestamp >= e.Timestamp {
				e = &b.entries[i]
			}
		}
		if family.hides(e) || column.hides(e) {
			continue
		}

		switch e.kind {
		case familyTombstone:
			family = e
		case columnTombstone:
			column = e
		}
		dst = e.appendTo(dst, previous)
		previous = e
	}

	return dst
}

func (b *Builder) sort() {
	for i := 1; i < len(b.entries); i++ {
		if compare(&b.entries[i-1], &b.entries[i]) > 0 {
			slices.SortStableFunc(b.entries, func(x, y entry) int { return compare(&x, &y) })
			return
		}
	}
}

// hides reports whether e, a tombstone or nil, covers other.
func (e *entry) hides(other *entry) bool {
	return e != nil && other.Timestamp <= e.Timestamp && bytes.Equal(e.Family, other.Family) &&
		(e.kind == familyTombstone || bytes.Equal(e.Qualifier, other.Qualifier))
}

func (e *entry) appendTo(dst []byte, previous *entry) []byte {
	head := len(dst)
	dst = append(dst, e.kind)
	if previous != nil && bytes.Equal(previous.Family, e.Family) {
		dst[head] |= sameFamily
	} else {
		dst = appendBytes(dst, e.Family)
	}

	if previous != nil && previous.Timestamp == e.Timestamp {
		dst[head] |= sameTimestamp
	} else {
		dst = binary.AppendUvarint(dst, uint64(e.Timestamp))
	}
	return appendBytes(appendBytes(dst, e.Qualifier), e.Value)
}

func appendBytes(dst, b []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

type decoder struct {
	entry
	rest []byte
	err  error
}

func (d *decoder) next() bool {
	if len(d.rest) == 0 {
		return false
	}

	head := d.rest[0]
	d.rest = d.rest[1:]
	d.kind = head & kindMask
	if head&sameFamily == 0 {
		d.Family = d.bytes()
	}
	if head&sameTimestamp == 0 {
		d.Timestamp = int64(d.number())
	}

	d.Qualifier = d.bytes()
	d.Value = d.bytes()
	return d.err == nil
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.err = ErrCorrupt
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) bytes() []byte {
	n := d.number()
	if n > uint64(len(d.rest)) {
		d.err = ErrCorrupt
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}
