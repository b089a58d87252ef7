// Package query binds a SELECT to a table, chooses how to read it, and runs it
// against a Source.
//
// What always holds:
//
//   - An index changes how fast a query is, never its answer. An entry that is
//     pending or has expired counts only if its row exists and has exactly that
//     entry, and this is checked before any filter or LIMIT.
//   - No row comes twice, even if it moves within an index during the query.
//   - A Plan is never changed once made, nor is the statement it came from, so
//     goroutines may share both. A Cursor belongs to one goroutine.
//   - Memory is bounded: rows stream in batches, and what a sort, a grouping or
//     DISTINCT must hold is counted against Options.SortMemory. Rows that are read
//     by key come in batches that start small and are sized in bytes.
//   - Nothing outlasts its context for long, however large the statement or a value.
//
// Binding pushes every NOT down to the comparisons, after which a condition is
// either true or not and NULL needs no third value. A test of one column
// against constants becomes a set of spans of that column's values, which
// serves both as a filter and as the source of key ranges.
package query
