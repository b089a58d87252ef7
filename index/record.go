package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// A record's value is a version, and then what is recorded. For a row with an entry,
// that is a hash of the entry's value, and the entry's key without the row key.
const recordedHashSize = 8

func recordKey(rowKey []byte) []byte { return inSection(schema.RecordSection, rowKey) }

func inSection(section byte, key []byte) []byte {
	return append(append(make([]byte, 0, 1+len(key)), section), key...)
}

func appendRecorded(dst []byte, entry schema.Entry, rowKey []byte) []byte {
	if entry.Key == nil {
		return dst
	}
	dst = binary.BigEndian.AppendUint64(dst, xxhash.Sum64(entry.Value))
	return append(dst, entry.Key[:len(entry.Key)-len(rowKey)]...)
}

func recordedIn(record schema.Version) []byte {
	return record.Stored[min(schema.VersionSize, len(record.Stored)):]
}

// recordedKey returns the key of the entry that is recorded, or nil.
func recordedKey(recorded, rowKey []byte) []byte {
	if len(recorded) <= recordedHashSize {
		return nil
	}
	return slices.Concat(recorded[recordedHashSize:], rowKey)
}

// isRecorded reports whether this very entry is recorded, or none for none.
func isRecorded(recorded []byte, entry schema.Entry, rowKey []byte) bool {
	var buffer [128]byte
	return bytes.Equal(recorded, appendRecorded(buffer[:0], entry, rowKey))
}

func recordMutation(ix *schema.Index, rowKey []byte, old, next schema.Version, entry schema.Entry) store.Mutation {
	m := schema.Put(ix.Source, recordKey(rowKey), appendRecorded(next.Stored, entry, rowKey), next.Number)
	m.If = old.Unchanged()
	return m
}

// readOwnRecords returns the rows' records, leaving pages aside.
func (w *Writer) readOwnRecords(ctx context.Context, ix *schema.Index, rowKeys [][]byte) ([]schema.Version, error) {
	keys := make([][]byte, len(rowKeys))
	for i, key := range rowKeys {
		keys[i] = recordKey(key)
	}

	records, err := getDense(ctx, w.Store, ix.Source, keys, nil)
	versions := make([]schema.Version, len(records))
	for i, record := range records {
		versions[i] = schema.VersionOf(record)
	}
	return versions, err
}
