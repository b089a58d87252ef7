package sim

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// oracle holds statements to the promises, by what the store did to the rows.
type oracle struct {
	world *World
	table *schema.Table
	// edited, if set, hears of each mutation of the table.
	edited func(id int, key []byte)

	mu sync.Mutex
	// forms holds every form of each row, oldest first.
	forms [][]form
	// followed is the oldest form of each row that a new query may still see: the
	// newest in a table of HiBase's own, and else the last that the indexes have
	// said they follow.
	followed   []int
	violations []string
}

func newOracle(w *World, t *schema.Table, rows int) *oracle {
	j := &oracle{world: w, table: t, forms: make([][]form, rows), followed: make([]int, rows)}
	for id := range j.forms {
		j.forms[id] = []form{emptyForm(id)}
	}
	return j
}

type authorKey struct{}

// withAuthor marks the store's mutations under ctx as a write's.
func withAuthor(ctx context.Context, w *write) context.Context {
	return context.WithValue(ctx, authorKey{}, w)
}

func authorOf(ctx context.Context) *write {
	w, _ := ctx.Value(authorKey{}).(*write)
	return w
}

// object records a broken promise. The caller holds mu.
func (j *oracle) object(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	j.world.Logf("VIOLATION: %s", text)
	j.violations = append(j.violations, fmt.Sprintf("at %v: %s", time.Since(j.world.began), text))
}

func (j *oracle) complain(format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.object(format, args...)
}

func formOf(columns []int, row []value.Value) form {
	f := emptyForm(int(row[0].Int()))
	for i, column := range columns {
		if !row[i].IsNull() {
			f.values[column] = row[i].Int()
		}
	}
	f.exists = true
	return f
}

var allColumns = []int{colID, colA, colB, colTag}

// observe notes what a mutation has made of its row. The caller holds mu.
func (j *oracle) observe(m store.Mutation, author *write) {
	if m.Table != j.table.Source {
		return
	}

	row := j.table.NewRow()
	j.table.DecodeKey(m.Key, row)
	id := int(row[colID].Int())
	stored, err := j.world.Data.Get(served, m.Table, [][]byte{m.Key}, nil)
	if err != nil {
		j.object("row %d cannot be read: %v", id, err)
		return
	}

	was := j.forms[id][len(j.forms[id])-1]
	is := emptyForm(id)
	if j.table.NewReader(nil).Decode(stored[0], row) {
		is = formOf(allColumns, row)
	}
	if j.table.Attached != nil {
		j.checkCells(id, stored[0])
		j.edited(id, m.Key)
	}
	if is == was {
		return
	}

	j.world.Logf("row %d becomes %v", id, is)
	j.forms[id] = append(j.forms[id], is)
	if j.table.Attached != nil {
		// Writes to such a table take no turns, so each is held only to being followed.
		if author != nil {
			author.changed[id] = len(j.forms[id]) - 1
		}
		return
	}

	j.followed[id]++
	switch {
	case author == nil:
		j.object("row %d went from %v to %v without a write", id, was, is)
		return
	case author.apply(was) != is:
		j.object("%v took row %d from %v to %v", author, id, was, is)
	case author.closed:
		j.object("%v changed row %d after it had ended with a known outcome", author, id)
	case author.changed[id] > 0:
		j.object("%v changed row %d twice", author, id)
	}
	author.changed[id]++
}

func (j *oracle) checkCells(id int, stored store.Row) {
	for _, cell := range stored.Cells {
		if !slices.Contains(columnNames[colA:], string(cell.Qualifier)) {
			j.object("row %d of the attached table has gained the cell %s:%q", id, cell.Family, cell.Qualifier)
		}
	}
}

// begin returns, for a statement about to start, the oldest form of each row that
// it may see.
func (j *oracle) begin() []int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.followed)
}

// newest returns the position of a row's present form.
func (j *oracle) newest(id int) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.forms[id]) - 1
}

// follow notes that the indexes claim to have followed a row up to a form, and
// reports whether that is news.
func (j *oracle) follow(id, position int) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	news := position > j.followed[id]
	j.followed[id] = max(j.followed[id], position)
	return news
}

func (j *oracle) lastTwo(id int) []form {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.forms[id][max(len(j.forms[id])-2, 0):])
}

func (j *oracle) changedBy(w *write) []int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Sorted(maps.Keys(w.changed))
}

// stayed reports whether a row met a condition in all these forms, and kept its
// place in an index on those columns.
func stayed(forms []form, where condition, columns []int) bool {
	return !slices.ContainsFunc(forms, func(f form) bool {
		return !where.holds(f) || slices.ContainsFunc(columns, func(c int) bool { return f.values[c] != forms[0].values[c] })
	})
}

// checkRead judges the answer of a read that walked an index on the sorted columns.
func (j *oracle) checkRead(who string, r read, oldest []int, sorted []int, answer []form) {
	j.mu.Lock()
	defer j.mu.Unlock()

	object := func(id int64, fault string) {
		j.object("%s: %v gave %v: row %d %s; it was %v", who, r, answer, id, fault, j.forms[id][oldest[id]:])
	}
	given := make([]bool, len(j.forms))
	for i, got := range answer {
		id := got.values[colID]
		switch {
		case given[id]:
			object(id, "comes twice")
		case !slices.ContainsFunc(j.forms[id][oldest[id]:], func(f form) bool {
			return r.where.holds(f) && !slices.ContainsFunc(r.columns, func(c int) bool { return f.values[c] != got.values[c] })
		}):
			object(id, "is stale, or does not belong")
		case i > 0 && r.rank(got) < r.rank(answer[i-1]):
			object(id, "is out of order")
		case r.limit > 0 && i >= r.limit:
			object(id, "is past the limit")
		}
		given[id] = true
	}

	for id, forms := range j.forms {
		forms = forms[oldest[id]:]
		cutOff := r.limit > 0 && len(answer) == r.limit &&
			slices.ContainsFunc(forms, func(f form) bool { return r.rank(f) >= r.rank(answer[len(answer)-1]) })
		if !given[id] && !cutOff && stayed(forms, r.where, sorted) {
			object(int64(id), "is missing")
		}
	}
}

// checkAcknowledged judges a write that reported success.
func (j *oracle) checkAcknowledged(w *write, oldest []int, affected int64) {
	j.mu.Lock()
	defer j.mu.Unlock()

	if j.table.Attached != nil {
		for id, position := range w.changed {
			j.followed[id] = max(j.followed[id], position)
		}
		return
	}

	w.closed = true
	if affected != int64(len(w.changed)) {
		j.object("%v counted %d rows, and changed %d", w, affected, len(w.changed))
	}

	for id, forms := range j.forms {
		due := slices.ContainsFunc(w.rows, func(f form) bool { return f.values[colID] == int64(id) })
		if w.verb == update || w.verb == remove {
			due = stayed(forms[oldest[id]:], w.where, []int{colA, colB})
		}
		if due && w.changed[id] == 0 {
			j.object("%v was acknowledged, and left row %d alone; it was %v", w, id, forms[oldest[id]:])
		}
	}
}

// checkRefused judges a write that failed with a known outcome, and with duplicate,
// one that was refused as the user's mistake.
func (j *oracle) checkRefused(w *write, oldest []int, duplicate bool, cause error) {
	j.mu.Lock()
	defer j.mu.Unlock()

	w.closed = true
	taken := w.verb == insert && slices.ContainsFunc(w.rows, func(row form) bool {
		id := row.values[colID]
		return w.changed[int(id)] == 0 && slices.ContainsFunc(j.forms[id][oldest[id]:], func(f form) bool { return f.exists })
	})
	if duplicate && !taken {
		j.object("%v was refused without reason: %v", w, cause)
	}
}
