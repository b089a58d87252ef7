package render

import (
	"io"
	"strconv"

	"github.com/hibase-db/hibase"
)

// JSON prints one line for each statement. After Print returns an error, Fail
// must be called to finish the line.
type JSON struct {
	Out io.Writer
	// MaxRows, if positive, cuts a result short and marks it "truncated".
	MaxRows int
	// Notices adds a statement's notices to its line.
	Notices bool

	buf     []byte
	started bool
}

// Print writes a result's line.
func (j *JSON) Print(result Result) error {
	j.started = false
	if columns := result.Columns(); columns != nil {
		if err := j.rows(columns, result); err != nil {
			return err
		}
	} else {
		if err := result.Err(); err != nil {
			return err
		}
		j.buf = strconv.AppendInt(append(j.buf[:0], `{"affected":`...), result.Affected(), 10)
	}

	if j.Notices && len(result.Notices()) > 0 {
		j.buf = appendStrings(append(j.buf, `,"notices":`...), result.Notices())
	}
	return j.endLine()
}

func (j *JSON) rows(columns []string, result Result) error {
	j.buf = appendStrings(append(j.buf[:0], `{"columns":`...), columns)
	j.buf = append(j.buf, `,"rows":[`...)

	truncated := false
	for count := 0; result.Next(); count++ {
		if count > 0 {
			truncated = count == j.MaxRows
			if truncated {
				break
			}
			j.buf = append(j.buf, ',')
		}

		j.buf = appendRow(j.buf, result.Values())
		if len(j.buf) >= Chunk {
			j.started = true
			if err := j.write(); err != nil {
				return err
			}
		}
	}

	if err := result.Err(); err != nil {
		return err
	}

	j.buf = append(j.buf, ']')
	if truncated {
		j.buf = append(j.buf, `,"truncated":true`...)
	}
	j.buf = appendStats(j.buf, result.Stats())
	return nil
}

// Fail writes a statement's error: as a line of its own, or as the last keys of
// a line whose first rows have gone out already.
func (j *JSON) Fail(cause error) error {
	if j.started {
		j.buf = append(j.buf, `],"error":`...)
	} else {
		j.buf = append(j.buf[:0], `{"error":`...)
	}
	j.buf = appendString(j.buf, cause.Error())
	if state := code(cause); state != "" {
		j.buf = appendString(append(j.buf, `,"code":`...), state)
	}
	return j.endLine()
}

func (j *JSON) endLine() error {
	j.started = false
	j.buf = append(j.buf, '}', '\n')
	return j.write()
}

func (j *JSON) write() error {
	_, err := j.Out.Write(j.buf)
	j.buf = j.buf[:0]
	if cap(j.buf) > 4*Chunk {
		j.buf = nil // one huge row must not pin its memory
	}
	return err
}

func appendStats(dst []byte, stats hibase.Stats) []byte {
	dst = append(dst, `,"stats":{"index":`...)
	if stats.Index == "" {
		dst = append(dst, "null"...)
	} else {
		dst = appendString(dst, stats.Index)
	}

	dst = strconv.AppendInt(append(dst, `,"sets":`...), int64(stats.Sets), 10)
	dst = strconv.AppendInt(append(dst, `,"cache_hits":`...), int64(stats.CacheHits), 10)
	dst = strconv.AppendInt(append(dst, `,"local_hits":`...), int64(stats.LocalHits), 10)
	dst = strconv.AppendInt(append(dst, `,"store_rows_read":`...), stats.StoreRows, 10)
	dst = strconv.AppendInt(append(dst, `,"elapsed_us":`...), stats.Elapsed.Microseconds(), 10)
	return append(dst, '}')
}
