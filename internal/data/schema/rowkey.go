package schema

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// AppendKey appends a row's key. In a table that HiBase created that is the
// keycodec encodings of the key's columns, ascending; in an attached table,
// each part in its own encoding.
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
	if t.Attached == nil {
		return keycodec.Append(dst, v, false), nil
	}

	part, err := c.AppendCell(nil, v)
	if err != nil {
		return nil, err
	}
	if c.Width > len(part) && c.Type == value.Integer {
		part = fmt.Appendf(nil, "%0*d", c.Width, v.Int())
	}
	if c.Width > 0 && len(part) != c.Width {
		return nil, fmt.Errorf("key column %q: %s is not %d bytes wide", c.Name, v.Brief(), c.Width)
	}

	whole := append(part, c.Terminator...)
	if c.Width == 0 && c.Encoding.size() == 0 && len(c.Terminator) > 0 && bytes.Index(whole, c.Terminator) != len(part) {
		return nil, fmt.Errorf("key column %q: %s holds its terminator %q", c.Name, v.Brief(), c.Terminator)
	}
	return append(dst, whole...), nil
}

// DecodeKey sets the row's key columns, which may share key's bytes. It reports
// whether every part could be read; the others are NULL.
func (t *Table) DecodeKey(key []byte, row []value.Value) bool {
	if t.Attached != nil {
		return t.decodeAttachedKey(key, row)
	}

	whole := true
	for _, column := range t.Key {
		size := keycodec.Decode(key, t.Columns[column].Type, false, &row[column])
		key = key[size:]
		if size == 0 {
			row[column] = value.Value{}
			key = nil
			whole = false
		}
	}

	return whole
}

func (t *Table) decodeAttachedKey(key []byte, row []value.Value) bool {
	whole, lost := true, false
	for i, column := range t.Key {
		c := &t.Columns[column]
		end := max(c.Width, c.Encoding.size())
		switch {
		case end == 0 && len(c.Terminator) > 0:
			end = bytes.Index(key, c.Terminator)
		case i == len(t.Key)-1 && len(c.Terminator) == 0:
			end = len(key)
		}

		lost = lost || end < 0 || end > len(key) || !bytes.HasPrefix(key[end:], c.Terminator)
		ok := false
		row[column] = value.Value{}
		if !lost {
			if c.Width == 0 || end == c.Width {
				row[column], ok = c.ReadCell(key[:end])
			}
			key = key[end+len(c.Terminator):]
		}
		whole = whole && ok
	}

	return whole
}

// DescribeKey writes a row's key for an error message.
func (t *Table) DescribeKey(row []value.Value) string {
	parts := make([]string, len(t.Key))
	for i, column := range t.Key {
		parts[i] = t.Columns[column].Name + " = " + row[column].Brief()
	}
	return strings.Join(parts, ", ")
}
