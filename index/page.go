package index

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// A record for each row costs a conditional write for each row. So the build of a
// paged index packs the records of neighbours into pages, under one version each.
//
// What always holds:
//
//   - A page has the rows that the build gave it, for good.
//   - A row's own record overrides its page's. Whoever mends a row apart from its
//     neighbours gives it one, and it then never goes back.
//   - The writer of a page reads the rows' own records after its write, and the
//     writer of a row's first record reads the page after its write. So one of the
//     two sees the other, and starts again with the row:
//
//	page:   writes a = 2        | record: writes a = 1
//	page:   looks for a record  | record: looks at the page's version
//
// A first record is provisional: if its writer dies before that look, the next one
// makes up for it.

const (
	// A page is closed at this many rows, or bytes.
	pageRows  = 128
	pageBytes = 16 << 10
	// largestPaged is the most bytes of row key and record that a page takes for a row.
	largestPaged = 1 << 10
)

// slotsColumn holds a page's slots, beside its version.
var slotsColumn = store.Column{Family: schema.Family, Qualifier: []byte("s")}

// page is a row of an index's table that holds the records of many rows.
type page struct {
	key     []byte
	version schema.Version
	// slots are sorted by row key.
	slots []slotRecord
}

// slotRecord is one row's record in a page.
type slotRecord struct {
	rowKey, recorded []byte
	// moving says that the row's entry is on its way from previous to recorded, or
	// that whoever moved it has died.
	moving   bool
	previous []byte
}

func fitsPage(rowKey []byte, entry schema.Entry) bool {
	return max(len(rowKey), len(entry.Key)+recordedHashSize) <= largestPaged
}

func (p *page) find(rowKey []byte) *slotRecord {
	i, found := slices.BinarySearchFunc(p.slots, rowKey, func(s slotRecord, key []byte) int { return bytes.Compare(s.rowKey, key) })
	if !found {
		return nil
	}
	return &p.slots[i]
}

func (p *page) moving() bool {
	return slices.ContainsFunc(p.slots, func(s slotRecord) bool { return s.moving })
}

// slotsCell encodes the slots. Each is the number of bytes that its row key shares
// with the one before, the other bytes, and what is recorded; then 0, or 1 and what
// was recorded before.
func (p *page) slotsCell(timestamp int64) store.Cell {
	data := make([]byte, 0, 48*len(p.slots))
	var before []byte
	for _, s := range p.slots {
		shared := sharedPrefix(before, s.rowKey)
		data = binary.AppendUvarint(data, uint64(shared))
		data = appendSized(appendSized(data, s.rowKey[shared:]), s.recorded)
		if s.moving {
			data = appendSized(append(data, 1), s.previous)
		} else {
			data = append(data, 0)
		}
		before = s.rowKey
	}
	return store.Cell{Family: slotsColumn.Family, Qualifier: slotsColumn.Qualifier, Value: data, Timestamp: timestamp}
}

// replace returns the write that stores the page under a new version, if it still
// has its old one.
func (p *page) replace(ix *schema.Index, number int64, writer uint32) store.Mutation {
	cells := []store.Cell{schema.NewVersion(number, true, writer).Cell(), p.slotsCell(number)}
	return store.Mutation{Table: ix.Source, Key: p.key, Puts: cells, If: p.version.Unchanged()}
}

// decodePage returns a page without a version for a row that is not there. A damaged
// one has no slots: its rows have lost their records, which Verify finds and mends.
func decodePage(key []byte, row store.Row) *page {
	p := &page{key: key, version: schema.VersionOf(row)}
	cell := row.Find(slotsColumn.Family, slotsColumn.Qualifier)
	if cell == nil {
		return p
	}

	p.slots = make([]slotRecord, 0, pageRows)
	keys := make([]byte, 0, len(cell.Value))
	var before []byte
	for fields := (fieldReader{rest: cell.Value}); len(fields.rest) > 0; {
		shared := fields.number()
		suffix := fields.sized()
		s := slotRecord{recorded: fields.sized(), moving: fields.number() != 0}
		if s.moving {
			s.previous = fields.sized()
		}
		if fields.damaged || shared > uint64(len(before)) {
			return &page{key: key, version: p.version}
		}

		start := len(keys)
		keys = append(append(keys, before[:shared]...), suffix...)
		s.rowKey = slices.Clip(keys[start:])
		p.slots = append(p.slots, s)
		before = s.rowKey
	}
	return p
}

func sharedPrefix(a, b []byte) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

func appendSized(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// fieldReader reads varints, and what appendSized wrote. After damage it has no rest.
type fieldReader struct {
	rest    []byte
	damaged bool
}

func (f *fieldReader) number() uint64 {
	n, size := binary.Uvarint(f.rest)
	if size <= 0 {
		*f = fieldReader{damaged: true}
		return 0
	}
	f.rest = f.rest[size:]
	return n
}

func (f *fieldReader) sized() []byte {
	size := f.number()
	if size > uint64(len(f.rest)) {
		*f = fieldReader{damaged: true}
		return nil
	}
	field := f.rest[:size:size]
	f.rest = f.rest[size:]
	return field
}
