package render

import (
	"fmt"
	"io"

	"github.com/hibase-db/hibase/internal/base/display"
)

// Table prints results for people to read.
type Table struct{ Out io.Writer }

// Print writes a result's rows and their count, or how many rows it changed.
func (t Table) Print(result Result) error {
	if result.Columns() == nil {
		return t.outcome(result)
	}

	grid := display.NewGrid(t.Out, result.Columns()...)
	cells := make([]string, len(result.Columns()))
	var text []byte
	var count int64
	for ; result.Next(); count++ {
		for i, v := range result.Values() {
			text = v.AppendText(text[:0])
			cells[i] = string(text)
			if v.Type().Numeric() {
				grid.AlignRight(i)
			}
		}

		if err := grid.Add(cells...); err != nil {
			return err
		}
	}

	// A statement that failed before its first row prints no header.
	if count > 0 || result.Err() == nil {
		if err := grid.Flush(); err != nil {
			return err
		}
	}
	if err := result.Err(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(t.Out, "(%s)\n", display.Count(count, "row"))
	return err
}

func (t Table) outcome(result Result) error {
	if err := result.Err(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(t.Out, "OK, %s affected\n", display.Count(result.Affected(), "row"))
	return err
}
