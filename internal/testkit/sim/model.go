package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The columns of a history's table, t. No two writes set the same tag.
const (
	colID = iota
	colA
	colB
	colTag
	columnCount
)

var columnNames = [columnCount]string{"id", "a", "b", "tag"}

// null stands for NULL, and sorts first as NULL does.
const null = -1

// form is a row at one moment.
type form struct {
	exists bool
	values [columnCount]int64
}

func emptyForm(id int) form { return form{values: [columnCount]int64{int64(id), null, null, null}} }

func literal(n int64) string {
	if n == null {
		return "NULL"
	}
	return strconv.FormatInt(n, 10)
}

func (f form) String() string {
	if !f.exists {
		return "none"
	}
	return fmt.Sprintf("(a=%s b=%s tag=%s)", literal(f.values[colA]), literal(f.values[colB]), literal(f.values[colTag]))
}

// term holds for the values from low to high, or if low is null, for NULL.
type term struct {
	column    int
	low, high int64
}

func (t term) holds(f form) bool { return f.values[t.column] >= t.low && f.values[t.column] <= t.high }

func (t term) String() string {
	switch name := columnNames[t.column]; t.low {
	case null:
		return name + " IS NULL"
	case t.high:
		return fmt.Sprintf("%s = %d", name, t.low)
	default:
		return fmt.Sprintf("%s BETWEEN %d AND %d", name, t.low, t.high)
	}
}

// condition is a WHERE clause: all its terms, or with either, any.
type condition struct {
	terms  []term
	either bool
}

func (c condition) holds(f form) bool {
	return f.exists && c.either == slices.ContainsFunc(c.terms, func(t term) bool { return t.holds(f) == c.either })
}

// byKey reports whether the condition names its rows: one and perhaps more of it, or
// with either, a list.
func (c condition) byKey() bool { return len(c.terms) > 0 && c.terms[0].column == colID }

func keyTerm(id int) term { return term{colID, int64(id), int64(id)} }

func (c condition) String() string {
	if c.either && c.byKey() {
		return "id IN (" + joined(c.terms, ", ", func(t term) string { return literal(t.low) }) + ")"
	}
	if c.either {
		return joined(c.terms, " OR ", term.String)
	}
	return joined(c.terms, " AND ", term.String)
}

func joined[T any](items []T, separator string, text func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return strings.Join(texts, separator)
}

func nameColumns(columns []int) string {
	return joined(columns, ", ", func(column int) string { return columnNames[column] })
}

// read is a SELECT. Its first column is the key.
type read struct {
	columns []int
	where   condition
	// orderBy is colID for no order, and limit zero for none.
	orderBy, limit int
	descending     bool
}

func (r read) String() string {
	text := fmt.Sprintf("SELECT %s FROM t WHERE %s", nameColumns(r.columns), r.where)
	if r.orderBy != colID {
		text += " ORDER BY " + columnNames[r.orderBy]
		if r.descending {
			text += " DESC"
		}
	}
	if r.limit > 0 {
		text += fmt.Sprintf(" LIMIT %d", r.limit)
	}
	return text
}

// rank rises with a row's place in the answer.
func (r read) rank(f form) int64 {
	switch {
	case r.orderBy == colID:
		return 0
	case r.descending:
		return -f.values[r.orderBy]
	}
	return f.values[r.orderBy]
}

// verb is a kind of write.
type verb string

const (
	insert verb = "INSERT"
	upsert verb = "UPSERT"
	update verb = "UPDATE"
	remove verb = "DELETE"
)

// write is a statement that changes rows.
type write struct {
	verb verb
	// columns are set, in rows by key for an INSERT or UPSERT, and to rows[0]'s values
	// for an UPDATE.
	columns []int
	rows    []form
	where   condition

	// impatient says that the caller gives up after a while.
	impatient bool

	// The oracle's mu guards the rest. changed has, by key, the position of the form that
	// the write alone gave a row. Once closed, it must change no more.
	changed map[int]int
	closed  bool
	// hidden says that a tombstone of the same millisecond may have hidden its cells.
	hidden bool
	// company is set if the write was combined with others. It is then held to its
	// result, and to newest, the position of each row's form when it ended.
	company *company
	result  result
	newest  []int
}

// result is what a write of one row reported.
type result string

const (
	inDoubt    result = "in doubt"
	failed     result = "failed"
	duplicate  result = "a duplicate"
	matched    result = "matched"
	notMatched result = "not matched"
)

// resultOn returns what the write must report if it meets this form of its row.
func (w *write) resultOn(f form) result {
	switch {
	case w.verb == insert && f.exists:
		return duplicate
	case w.verb == insert || w.verb == upsert || w.where.holds(f):
		return matched
	}
	return notMatched
}

func (w *write) String() string {
	switch w.verb {
	case remove:
		return fmt.Sprintf("DELETE FROM t WHERE %s", w.where)
	case update:
		set := joined(w.columns, ", ", func(c int) string { return columnNames[c] + " = " + literal(w.rows[0].values[c]) })
		return fmt.Sprintf("UPDATE t SET %s WHERE %s", set, w.where)
	}

	columns := append([]int{colID}, w.columns...)
	rows := joined(w.rows, "), (", func(f form) string {
		return joined(columns, ", ", func(c int) string { return literal(f.values[c]) })
	})
	return fmt.Sprintf("%s INTO t (%s) VALUES (%s)", w.verb, nameColumns(columns), rows)
}

// apply returns what the write makes of a row.
func (w *write) apply(old form) form {
	source := 0
	switch w.verb {
	case remove, update:
		if !w.where.holds(old) {
			return old
		}
		if w.verb == remove {
			return emptyForm(int(old.values[colID]))
		}
	default:
		source = slices.IndexFunc(w.rows, func(f form) bool { return f.values[colID] == old.values[colID] })
		if source < 0 || (w.verb == insert && old.exists) {
			return old
		}
	}

	for _, column := range w.columns {
		old.values[column] = w.rows[source].values[column]
	}
	old.exists = true
	return old
}
