package schema

import (
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// AppendKey appends a row's key, as the table's Codec writes it.
func (t *Table) AppendKey(dst []byte, row []value.Value) ([]byte, error) {
	start := len(dst)
	for _, column := range t.Key {
		var err error
		if dst, err = t.AppendKeyPart(dst, column, row[column]); err != nil {
			return nil, err
		}
	}

	switch size := len(dst) - start; {
	case size == 0:
		return nil, fmt.Errorf("the key of %s cannot be empty", t.Name)
	case size > store.MaxKeySize:
		return nil, fmt.Errorf("key too long: %d bytes in %s, and HBase's limit is %d", size, t.Name, store.MaxKeySize)
	}
	return dst, nil
}

// AppendKeyPart appends one key column's share of a row key.
func (t *Table) AppendKeyPart(dst []byte, column int, v value.Value) ([]byte, error) {
	c := &t.Columns[column]
	if v.IsNull() {
		return nil, fmt.Errorf("key column %q of %s cannot be NULL", c.Name, t.Name)
	}
	return t.Codec().appendKeyPart(dst, c, v)
}

// DecodeKey sets the row's key columns, which may share key's bytes. It reports
// whether every part could be read; the others are NULL.
func (t *Table) DecodeKey(key []byte, row []value.Value) bool {
	return t.Codec().decodeKey(t, key, row)
}

// DescribeKey writes a row's key for an error message.
func (t *Table) DescribeKey(row []value.Value) string {
	parts := make([]string, len(t.Key))
	for i, column := range t.Key {
		parts[i] = t.Columns[column].Name + " = " + row[column].Brief()
	}
	return strings.Join(parts, ", ")
}
