// Package render writes results as JSON, CSV or an aligned table.
//
// Every printer holds a bounded number of rows, however long the result. No
// printer emits a character that a terminal would obey, except CSV when it is
// asked for the exact bytes. The JSON printer writes exactly one valid line for
// each statement, whatever the values and wherever the statement fails.
package render

import "github.com/hibase-db/hibase"

// Chunk is how many bytes a printer gathers before it writes them.
const Chunk = 64 << 10

// Result is what a printer reads of a *hibase.Rows.
type Result interface {
	Columns() []string
	Next() bool
	Values() []hibase.Value
	Err() error
	Affected() int64
	Notices() []string
	Stats() hibase.Stats
}

// Printer writes one result after another.
type Printer interface {
	// Print reads a result to its end. The error is the result's or the writer's.
	Print(Result) error
}
