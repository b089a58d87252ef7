package store

import (
	"bytes"
	"context"
)

// Find returns the row's cell for a column, or nil.
func (r Row) Find(family, qualifier []byte) *Cell {
	for i := range r.Cells {
		if c := &r.Cells[i]; bytes.Equal(c.Qualifier, qualifier) && bytes.Equal(c.Family, family) {
			return c
		}
	}
	return nil
}

// Contains reports whether key lies in the range.
func (r Range) Contains(key []byte) bool {
	return bytes.Compare(key, r.Start) >= 0 && (len(r.Stop) == 0 || bytes.Compare(key, r.Stop) < 0)
}

// Empty reports whether no key lies in the range.
func (r Range) Empty() bool {
	return len(r.Stop) > 0 && bytes.Compare(r.Start, r.Stop) >= 0
}

// Intersect returns the keys that lie in both ranges, which may be Empty.
func (r Range) Intersect(other Range) Range {
	if bytes.Compare(other.Start, r.Start) > 0 {
		r.Start = other.Start
	}
	if len(r.Stop) == 0 || (len(other.Stop) > 0 && bytes.Compare(other.Stop, r.Stop) < 0) {
		r.Stop = other.Stop
	}
	return r
}

// PrefixEnd returns the least key above all that begin with prefix, or nil if
// there is none.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			end := bytes.Clone(prefix[:i+1])
			end[i]++
			return end
		}
	}
	return nil
}

// PrefixRange returns the keys that begin with prefix.
func PrefixRange(prefix []byte) Range {
	return Range{Start: prefix, Stop: PrefixEnd(prefix)}
}

// After returns the least key above key.
func After(key []byte) []byte {
	return append(key[:len(key):len(key)], 0)
}

// EachBatch runs a scan to its end, or until visit returns an error.
func EachBatch(ctx context.Context, s Store, table string, scan Scan, visit func([]Row) error) error {
	scanner := s.Scan(ctx, table, scan)
	defer scanner.Close()

	for {
		rows, err := scanner.Next()
		if err != nil || len(rows) == 0 {
			return err
		}
		if err := visit(rows); err != nil {
			return err
		}
	}
}
