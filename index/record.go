package index

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// A record's value is a version, then for a row with an entry, 8 bytes of hash of
// the entry's value and the entry's key without the row key.
const recordHeader = schema.VersionSize + 8

func recordKey(rowKey []byte) []byte { return append([]byte{schema.RecordSection}, rowKey...) }

func appendRecorded(dst []byte, entry schema.Entry, rowKey []byte) []byte {
	if entry.Key == nil {
		return dst
	}
	dst = binary.BigEndian.AppendUint64(dst, xxhash.Sum64(entry.Value))
	return append(dst, entry.Key[:len(entry.Key)-len(rowKey)]...)
}

func recordMutation(ix *schema.Index, rowKey []byte, old schema.Version, entry schema.Entry, number int64, writer uint32) store.Mutation {
	record := appendRecorded(schema.NewVersion(number, entry.Key != nil, writer).Stored, entry, rowKey)
	m := schema.Put(ix.Source, recordKey(rowKey), record, number)
	m.If = old.Unchanged()
	return m
}

// recordedKey returns the key of the entry that a record names, or nil.
func recordedKey(record schema.Version, rowKey []byte) []byte {
	if len(record.Stored) <= recordHeader {
		return nil
	}
	return slices.Concat(record.Stored[recordHeader:], rowKey)
}

// isRecorded reports whether a record names this very entry, or none for none.
func isRecorded(record schema.Version, entry schema.Entry, rowKey []byte) bool {
	return bytes.Equal(record.Stored[min(schema.VersionSize, len(record.Stored)):], appendRecorded(nil, entry, rowKey))
}
