package sim

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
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
	followed []int
	// buried is when each row of an attached table last got a tombstone, in Unix
	// milliseconds.
	buried     []int64
	companies  []*company
	violations []string
}

func newOracle(w *World, t *schema.Table, rows int) *oracle {
	o := &oracle{world: w, table: t, forms: make([][]form, rows), followed: make([]int, rows), buried: make([]int64, rows)}
	for id := range o.forms {
		o.forms[id] = []form{emptyForm(id)}
	}
	return o
}

// object records a broken promise. The caller holds mu.
func (o *oracle) object(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	o.world.Logf("VIOLATION: %s", text)
	o.violations = append(o.violations, fmt.Sprintf("at %v: %s", time.Since(o.world.began), text))
}

func (o *oracle) complain(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.object(format, args...)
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

func (o *oracle) idOf(key []byte) int {
	row := o.table.NewRow()
	o.table.DecodeKey(key, row)
	return int(row[colID].Int())
}

// observe notes what a mutation has made of its row. The caller holds mu.
func (o *oracle) observe(m store.Mutation, outcome store.Outcome, by author) {
	if m.Table != o.table.Source {
		return
	}

	// The store is asked, since a condition or a tombstone may have hidden the mutation.
	id := o.idOf(m.Key)
	stored, err := o.world.Data.Get(served, m.Table, [][]byte{m.Key}, nil)
	if err != nil {
		o.object("row %d cannot be read: %v", id, err)
		return
	}

	was := o.forms[id][len(o.forms[id])-1]
	is := emptyForm(id)
	if row := o.table.NewRow(); o.table.NewReader(nil).Decode(stored[0], row) {
		is = formOf(allColumns, row)
	}

	if o.table.Attached != nil {
		o.checkCells(id, stored[0])
		o.observeAttached(id, m, outcome, by)
	}
	if is == was {
		return
	}

	o.world.Logf("row %d becomes %v", id, is)
	o.forms[id] = append(o.forms[id], is)
	if o.table.Attached == nil {
		o.followed[id]++
	}
	o.checkChange(id, was, is, by)
}

// observeAttached notes the one way in which a write to an attached table can be lost:
// a tombstone hides the puts of its own millisecond.
func (o *oracle) observeAttached(id int, m store.Mutation, outcome store.Outcome, by author) {
	o.edited(id, m.Key)
	if outcome == store.Rejected {
		o.world.count(func(t *Tally) { t.LostConditions++ })
		return
	}

	now := time.Now().UnixMilli()
	if o.buried[id] == now && len(m.Puts) > 0 {
		switch {
		case by.company != nil:
			by.company.members[0].hidden = true
		case by.write != nil:
			by.hidden = true
		}
	}
	if len(m.Deletes) > 0 {
		o.buried[id] = now
	}
}

// checkChange holds that each change through HiBase is one write's, made once, in time,
// and on the form that its condition held for.
func (o *oracle) checkChange(id int, was, is form, by author) {
	position := len(o.forms[id]) - 1
	if by.company != nil {
		by.company.land(was, is, position)
		return
	}

	w := by.write
	switch {
	case w == nil:
		if o.table.Attached == nil {
			o.object("row %d went from %v to %v without a write", id, was, is)
		}
		return
	case w.apply(was) != is && !w.hidden:
		o.object("%v took row %d from %v to %v", w, id, was, is)
	case w.closed:
		o.object("%v changed row %d after it had ended with a known outcome", w, id)
	case w.changed[id] > 0:
		o.object("%v changed row %d twice", w, id)
	}
	w.changed[id] = position
}

func (o *oracle) checkCells(id int, stored store.Row) {
	for _, cell := range stored.Cells {
		if !slices.Contains(columnNames[colA:], string(cell.Qualifier)) {
			o.object("row %d of the attached table has gained the cell %s:%q", id, cell.Family, cell.Qualifier)
		}
	}
}

// begin returns, for a statement about to start, the oldest form of each row that
// it may see.
func (o *oracle) begin() []int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.followed)
}

// newest returns the position of a row's present form.
func (o *oracle) newest(id int) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.forms[id]) - 1
}

// follow notes that the indexes claim to have followed a row up to a form, and
// reports whether that is news.
func (o *oracle) follow(id, position int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	news := position > o.followed[id]
	o.followed[id] = max(o.followed[id], position)
	return news
}

func (o *oracle) lastTwo(id int) []form {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.forms[id][max(len(o.forms[id])-2, 0):])
}

func (o *oracle) changedBy(w *write) []int {
	o.mu.Lock()
	defer o.mu.Unlock()

	if w.company != nil && w.result == matched {
		return []int{w.company.row}
	}
	return slices.Sorted(maps.Keys(w.changed))
}

// heldThroughout reports whether a row met a condition in all these forms, and kept its
// place in an index on those columns.
func heldThroughout(forms []form, where condition, columns []int) bool {
	return !slices.ContainsFunc(forms, func(f form) bool {
		return !where.holds(f) || slices.ContainsFunc(columns, func(c int) bool { return f.values[c] != forms[0].values[c] })
	})
}

// checkRead examines the answer of a read that walked an index on the sorted columns.
func (o *oracle) checkRead(who string, r read, oldest []int, sorted []int, answer []form) {
	o.mu.Lock()
	defer o.mu.Unlock()

	object := func(id int64, wrong string) {
		o.object("%s: %v gave %v: row %d %s; it was %v", who, r, answer, id, wrong, o.forms[id][oldest[id]:])
	}

	// Every row that is given has had that form since the read began.
	given := make([]bool, len(o.forms))
	for i, got := range answer {
		id := got.values[colID]
		switch {
		case given[id]:
			object(id, "comes twice")
		case !slices.ContainsFunc(o.forms[id][oldest[id]:], func(f form) bool {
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

	// Every row that belonged there all along is given.
	for id, forms := range o.forms {
		forms = forms[oldest[id]:]
		cutOff := r.limit > 0 && len(answer) == r.limit &&
			slices.ContainsFunc(forms, func(f form) bool { return r.rank(f) >= r.rank(answer[len(answer)-1]) })
		if !given[id] && !cutOff && heldThroughout(forms, r.where, sorted) {
			object(int64(id), "is missing")
		}
	}
}

// end records what a write reported. The caller holds mu.
func (o *oracle) end(w *write, reported result) {
	w.closed = true
	w.result = reported
	for _, forms := range o.forms {
		w.newest = append(w.newest, len(forms)-1)
	}
}

// checkAcknowledged examines a write that reported success.
func (o *oracle) checkAcknowledged(w *write, oldest []int, affected int64) {
	o.mu.Lock()
	defer o.mu.Unlock()

	reported := notMatched
	if affected > 0 {
		reported = matched
	}
	o.end(w, reported)

	for id, position := range w.changed {
		o.followed[id] = max(o.followed[id], position)
	}

	c := w.company
	switch {
	case c != nil && affected > 1:
		o.object("%v counted %d rows, and was a write of one", w, affected)
	case c != nil && len(c.landings) > 0 && len(c.parts(true)) == 1:
		o.followed[c.row] = max(o.followed[c.row], c.landings[0].position)
	case c == nil && !w.hidden && affected != int64(len(w.changed)):
		o.object("%v counted %d rows, and changed %d", w, affected, len(w.changed))
	}

	// A row that moves within an index may be missed, but not one that is named.
	sorted := []int{colA, colB}
	if w.where.byKey() {
		sorted = nil
	}

	// Every row that the write surely met has changed.
	for id, forms := range o.forms {
		due := slices.ContainsFunc(w.rows, func(f form) bool { return f.values[colID] == int64(id) })
		if w.verb == update || w.verb == remove {
			due = heldThroughout(forms[oldest[id]:], w.where, sorted)
		}
		if due && w.changed[id] == 0 && !w.hidden && (c == nil || c.row != id) {
			o.object("%v was acknowledged, and left row %d alone; it was %v", w, id, forms[oldest[id]:])
		}
	}
}

// checkRefused examines a write that failed with a known outcome.
func (o *oracle) checkRefused(w *write, oldest []int, cause error) {
	o.mu.Lock()
	defer o.mu.Unlock()

	switch {
	case errors.Is(cause, fault.ErrInvalid):
		o.end(w, duplicate)
	case strings.Contains(cause.Error(), "the rows were written"): // and their indexes lag
		o.end(w, inDoubt)
	default:
		o.end(w, failed)
	}

	taken := w.verb == insert && slices.ContainsFunc(w.rows, func(row form) bool {
		id := row.values[colID]
		return w.changed[int(id)] == 0 && slices.ContainsFunc(o.forms[id][oldest[id]:], func(f form) bool { return f.exists })
	})
	switch {
	case w.result == duplicate && !taken && w.company == nil:
		o.object("%v was refused without reason: %v", w, cause)
	case w.result != inDoubt && len(w.changed) > 0 && !strings.Contains(cause.Error(), "rows written before that"):
		o.object("%v changed a row, and said only: %v", w, cause)
	}
}
