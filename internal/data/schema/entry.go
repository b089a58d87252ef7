package schema

import (
	"encoding/binary"
	"fmt"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// The first byte of a key in an index's table says what the row is.
const (
	// EntrySection rows are index entries: the indexed values, then the row key.
	EntrySection = 'e'
	// RecordSection rows say which entry a row of an attached table has.
	RecordSection = 'r'
	// PageSection rows hold the records of many rows, in a paged index.
	PageSection = 'p'
	// ExtentSection rows say where those pages begin.
	ExtentSection = 'd'
	// ListingSection rows list the sets of an exact or fixed-width index.
	ListingSection = 'v'
	// ExpirySection rows queue the rows of an attached table that have a TTL.
	ExpirySection = 'x'
)

// The first byte of an entry's value.
const (
	// entryVerified is followed by the INCLUDE columns.
	entryVerified = 0
	// entryPending stands alone: only the row can tell what is true.
	entryPending = 1
	// entryExpiring is followed by 8 bytes, the Unix millisecond at which the
	// entry turns pending, then the INCLUDE columns.
	entryExpiring = 2
)

// PendingValue is the value of every pending entry.
var PendingValue = []byte{entryPending}

// Entry is one row of an index. Its bytes never change.
type Entry struct {
	Key, Value []byte
}

// Pending reports whether a write may be under way, or have died, on the entry.
func (e Entry) Pending() bool {
	return len(e.Value) == 0 || (e.Value[0] != entryVerified && e.Expires() == 0)
}

// Expires returns the Unix millisecond from which the entry must be checked
// against its row, or 0 for never.
func (e Entry) Expires() int64 {
	if len(e.Value) < 9 || e.Value[0] != entryExpiring {
		return 0
	}
	return int64(binary.BigEndian.Uint64(e.Value[1:]))
}

// Plain reports that the entry is verified and never expires, as nearly all are.
func (e Entry) Plain() bool { return len(e.Value) > 0 && e.Value[0] == entryVerified }

// AppendEntryKey appends the key of a row's entry.
func (ix *Index) AppendEntryKey(dst []byte, row []value.Value, rowKey []byte) []byte {
	dst = append(dst, EntrySection)
	for _, c := range ix.Columns {
		dst = keycodec.Append(dst, row[c.Column], c.Descending)
	}
	return append(dst, rowKey...)
}

// AppendEntryValue appends the value of a row's verified entry. Each INCLUDE
// column is a varint, 0 for NULL and else its length plus one, then its bytes:
// a text's or blob's own, or the keycodec encoding of any other type.
func (ix *Index) AppendEntryValue(dst []byte, row []value.Value, expires int64) []byte {
	dst = appendState(dst, expires)
	for _, column := range ix.Include {
		dst = appendIncluded(dst, row[column])
	}
	return dst
}

func appendState(dst []byte, expires int64) []byte {
	if expires == 0 {
		return append(dst, entryVerified)
	}
	return binary.BigEndian.AppendUint64(append(dst, entryExpiring), uint64(expires))
}

func appendIncluded(dst []byte, v value.Value) []byte {
	switch {
	case v.IsNull():
		return append(dst, 0)
	case v.Type().Bytewise():
		return append(binary.AppendUvarint(dst, uint64(len(v.Text())+1)), v.Text()...)
	}

	at := len(dst)
	dst = keycodec.Append(append(dst, 0), v, false)
	dst[at] = byte(len(dst) - at)
	return dst
}

// CheckSize refuses an entry that HBase would.
func (ix *Index) CheckSize(e Entry) error {
	const cellOverhead = 64
	if len(e.Key) > store.MaxKeySize {
		return fmt.Errorf("key too long: %d bytes in index %s, and HBase's limit is %d", len(e.Key), ix.Name, store.MaxKeySize)
	}
	if size := len(e.Key) + len(e.Value) + cellOverhead; size > store.MaxCellSize {
		return fmt.Errorf("entry too large: %d bytes in index %s, and HBase's limit is %d", size, ix.Name, store.MaxCellSize)
	}
	return nil
}

// RowKey returns the key of the row that an entry stands for, or nil if the
// entry's key is damaged.
func (ix *Index) RowKey(entryKey []byte) []byte {
	at := 1
	for _, c := range ix.Columns {
		size := keycodec.Length(entryKey[min(at, len(entryKey)):], c.Descending)
		if size == 0 {
			return nil
		}
		at += size
	}

	if at == len(entryKey) {
		return nil
	}
	return entryKey[at:]
}
