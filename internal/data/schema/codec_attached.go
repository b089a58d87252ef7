package schema

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// attachedCodec is for another program's table. Each part of a row key has its own
// encoding, and ends at a width or a terminator. A row exists while one of its
// declared columns has a cell, or any cell at all if the key alone is declared.
type attachedCodec struct{}

func (attachedCodec) CanonicalKeys() bool { return false }

func (attachedCodec) appendKeyPart(dst []byte, c *Column, v value.Value) ([]byte, error) {
	part, err := c.AppendCell(nil, v)
	if err != nil {
		return nil, err
	}

	// Digits fill their width with leading zeros; any other value must fit as it is.
	if c.Width > len(part) && c.Type == value.Integer {
		part = fmt.Appendf(nil, "%0*d", c.Width, v.Int())
	}
	if c.Width > 0 && len(part) != c.Width {
		return nil, fmt.Errorf("key column %q: %s is not %d bytes wide", c.Name, v.Brief(), c.Width)
	}

	// A part that only its terminator ends would be read back cut short.
	whole := append(part, c.Terminator...)
	if c.Width == 0 && c.Encoding.size() == 0 && len(c.Terminator) > 0 && bytes.Index(whole, c.Terminator) != len(part) {
		return nil, fmt.Errorf("key column %q: %s holds its terminator %q", c.Name, v.Brief(), c.Terminator)
	}
	return append(dst, whole...), nil
}

func (attachedCodec) decodeKey(t *Table, key []byte, row []value.Value) bool {
	whole := true
	lost := false
	for i, column := range t.Key {
		c := &t.Columns[column]
		end := max(c.Width, c.Encoding.size())
		switch {
		case end == 0 && len(c.Terminator) > 0:
			end = bytes.Index(key, c.Terminator)
		case i == len(t.Key)-1 && len(c.Terminator) == 0:
			end = len(key)
		}

		// Once a part's end is not found, no later part's beginning is known.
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

// fetch needs every declared column to find every row, as any may be a row's only cell.
func (attachedCodec) fetch(t *Table, chosen []int, everyRow bool) []store.Column {
	var places []store.Column
	for i := range t.Columns {
		if !t.InKey(i) && (everyRow || slices.Contains(chosen, i)) {
			places = append(places, t.Columns[i].Place())
		}
	}
	return places
}

func (attachedCodec) existsByKey() bool { return true }

func (attachedCodec) exists(stored store.Row) bool { return len(stored.Cells) > 0 }
