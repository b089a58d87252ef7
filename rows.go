package hibase

import (
	"errors"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/query"
)

// Rows is a statement's answer, read as it arrives. It belongs to one goroutine.
type Rows struct {
	result      engine.Result
	row, unread []Value
	stats       query.Stats
	elapsed     time.Duration
	deadline    *deadline
	err         error
}

// Stats says how a statement was answered.
type Stats struct {
	// Index names the index used; it is empty for a scan or a read by row key.
	Index string
	// Sets counts the index sets touched, CacheHits those found at any cache level,
	// and LocalHits those of them found in this process's own memory.
	Sets, CacheHits, LocalHits int
	// StoreRows counts the rows of every kind that were read from the store, here
	// or by a node.
	StoreRows int64
	// Elapsed runs from the statement's text to the last row decoded, less the time
	// that the caller spent on the rows.
	Elapsed time.Duration
}

// Columns names the answer's columns, and must not be changed. It is nil for a
// statement that returns no rows, such as INSERT.
func (r *Rows) Columns() []string { return r.result.Columns }

// Next moves to the next row. After the last one, or a failure, it closes the rows
// and returns false; see [Rows.Err].
func (r *Rows) Next() bool {
	if len(r.unread) == 0 {
		r.row = nil
		if r.result.Cursor != nil {
			r.fetch(time.Now())
		}
		if len(r.unread) == 0 {
			return false
		}
	}

	width := len(r.result.Columns)
	r.row, r.unread = r.unread[:width:width], r.unread[width:]
	return true
}

func (r *Rows) fetch(start time.Time) {
	if r.result.Cursor != nil {
		r.unread, r.err = r.result.Cursor.Next()
		if r.err != nil && errors.Is(r.err, query.ErrRefused) {
			r.err = fault.Invalid(r.err)
		}
		if r.err != nil || len(r.unread) == 0 {
			_ = r.Close()
		}
	}
	r.elapsed += time.Since(start)
}

// Values returns the current row without allocating. The slice is valid until the
// next call to Next or Close. Its values stay valid, but one that is kept for long
// should be cloned, since it may share a large buffer.
func (r *Rows) Values() []Value { return r.row }

// Err returns what ended the rows early, if anything did.
func (r *Rows) Err() error { return r.err }

// Close ends the statement. It may be called more than once.
func (r *Rows) Close() error {
	if cursor := r.result.Cursor; cursor != nil {
		r.stats = cursor.Stats()
		cursor.Close()
		r.err = r.deadline.end(r.err)
	}
	r.result.Cursor = nil
	r.row = nil
	r.unread = nil
	return nil
}

// Affected counts the rows that INSERT, UPSERT, UPDATE or DELETE wrote.
func (r *Rows) Affected() int64 { return r.result.Affected }

// Notices tell of what the statement did besides, such as the HBase settings that
// ATTACH changed.
func (r *Rows) Notices() []string { return r.result.Notices }

// Stats describes the work so far, which is all of it once Next has returned false.
func (r *Rows) Stats() Stats {
	s := r.stats
	if r.result.Cursor != nil {
		s = r.result.Cursor.Stats()
	}
	return Stats{Index: s.Index, Sets: s.Sets, CacheHits: s.CacheHits, LocalHits: s.LocalHits, StoreRows: s.StoreRows, Elapsed: r.elapsed}
}
