// Package rowbatch gathers the rows that a statement or a load writes into batches
// of bounded size, and words what is wrong with them.
package rowbatch

import (
	"fmt"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

// A batch of writes ends at either limit.
const (
	MostRows  = 2000
	MostBytes = 4 << 20
)

// Rows are rows with distinct keys.
type Rows struct {
	Keys   [][]byte
	Values [][]value.Value
}

// Add appends a row, whose key must be new.
func (r *Rows) Add(key []byte, row []value.Value) {
	r.Keys = append(r.Keys, key)
	r.Values = append(r.Values, row)
}

// Batches cuts the rows into batches, which share their memory.
func (r *Rows) Batches() (batches []Rows) {
	start, size := 0, 0
	for i, row := range r.Values {
		size += Size(row)
		if i+1-start == MostRows || size >= MostBytes || i+1 == len(r.Values) {
			batches = append(batches, Rows{r.Keys[start : i+1], r.Values[start : i+1]})
			start = i + 1
			size = 0
		}
	}

	return batches
}

// Size estimates the bytes that writing a row sends.
func Size(row []value.Value) (size int) {
	const perCell = 32
	for i := range row {
		size += len(row[i].Text()) + perCell
	}
	return size
}

// Convert returns v as a value of a column.
func Convert(t *schema.Table, column int, v value.Value) (value.Value, error) {
	c := &t.Columns[column]
	v, err := value.Convert(v, c.Type)
	if err != nil {
		return v, fault.Invalidf("column %q of %s: %w", c.Name, t.Name, err)
	}
	return v, nil
}

// DuplicateKey refuses a row, and says where its key was met before.
func DuplicateKey(t *schema.Table, row []value.Value, where string) error {
	return fault.Invalidf("duplicate key in %s: %s %s", t.Name, t.DescribeKey(row), where)
}

// Partly adds to a failure what was done before it.
func Partly(err error, written int64) error {
	if err == nil || written == 0 {
		return err
	}
	return fmt.Errorf("%w (rows written before that: %d)", err, written)
}
