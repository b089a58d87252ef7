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
	followed []int
	// writes holds every write so far.
	writes     []*write
	violations []string
}

func newOracle(w *World, t *schema.Table, rows int) *oracle {
	o := &oracle{world: w, table: t, forms: make([][]form, rows), followed: make([]int, rows)}
	for id := range o.forms {
		o.forms[id] = []form{emptyForm(id)}
	}
	return o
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

// observe notes what a mutation has made of its row. The caller holds mu.
func (o *oracle) observe(m store.Mutation, author *write) {
	if m.Table != o.table.Source {
		return
	}

	// The store is asked, since a condition or a tombstone may have hidden the mutation.
	row := o.table.NewRow()
	o.table.DecodeKey(m.Key, row)
	id := int(row[colID].Int())
	stored, err := o.world.Data.Get(served, m.Table, [][]byte{m.Key}, nil)
	if err != nil {
		o.object("row %d cannot be read: %v", id, err)
		return
	}

	was := o.forms[id][len(o.forms[id])-1]
	is := emptyForm(id)
	if o.table.NewReader(nil).Decode(stored[0], row) {
		is = formOf(allColumns, row)
	}

	if o.table.Attached != nil {
		o.checkCells(id, stored[0])
		o.edited(id, m.Key)
	}
	if is == was {
		return
	}

	o.world.Logf("row %d becomes %v", id, is)
	o.forms[id] = append(o.forms[id], is)
	if o.table.Attached != nil {
		// Writes to such a table take no turns, so each is held only to being followed.
		if author != nil {
			author.changed[id] = len(o.forms[id]) - 1
		}
		return
	}

	// In a table of HiBase's own, each change is one write's, made once and in time.
	o.followed[id]++
	switch {
	case author == nil:
		if !leadsTo(was, is, slices.DeleteFunc(slices.Clone(o.writes), func(w *write) bool { return w.closed || !w.inCompany })) {
			o.object("row %d went from %v to %v without a write", id, was, is)
		}
		return
	case author.apply(was) != is:
		o.object("%v took row %d from %v to %v", author, id, was, is)
	case author.closed:
		o.object("%v changed row %d after it had ended with a known outcome", author, id)
	case author.changed[id] > 0:
		o.object("%v changed row %d twice", author, id)
	}
	author.changed[id]++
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

// beginWrite is begin for a write.
func (o *oracle) beginWrite(p *Program, w *write) []int {
	o.mu.Lock()
	defer o.mu.Unlock()

	w.process = p
	for _, other := range o.writes {
		if other.process == p && !other.closed {
			other.inCompany, w.inCompany = true, true
		}
	}
	o.writes = append(o.writes, w)
	return slices.Clone(o.followed)
}

// leadsTo reports whether some of the writes, in some order, make one form of another.
func leadsTo(from, to form, writes []*write) bool {
	reached := []form{from}
	for i := 0; i < len(reached); i++ {
		for _, w := range writes {
			if next := w.apply(reached[i]); !slices.Contains(reached, next) {
				reached = append(reached, next)
			}
		}
	}
	return slices.Contains(reached, to)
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

	object := func(id int64, fault string) {
		o.object("%s: %v gave %v: row %d %s; it was %v", who, r, answer, id, fault, o.forms[id][oldest[id]:])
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

// checkAcknowledged examines a write that reported success.
func (o *oracle) checkAcknowledged(w *write, oldest []int, affected int64) {
	o.mu.Lock()
	defer o.mu.Unlock()

	if o.table.Attached != nil {
		for id, position := range w.changed {
			o.followed[id] = max(o.followed[id], position)
		}
		return
	}

	w.closed = true
	if w.inCompany && len(w.changed) == 0 && affected <= 1 {
		return
	}
	if affected != int64(len(w.changed)) {
		o.object("%v counted %d rows, and changed %d", w, affected, len(w.changed))
	}

	// Every row that the write surely met has changed.
	for id, forms := range o.forms {
		due := slices.ContainsFunc(w.rows, func(f form) bool { return f.values[colID] == int64(id) })
		if w.verb == update || w.verb == remove {
			due = heldThroughout(forms[oldest[id]:], w.where, []int{colA, colB})
		}
		if due && w.changed[id] == 0 {
			o.object("%v was acknowledged, and left row %d alone; it was %v", w, id, forms[oldest[id]:])
		}
	}
}

// checkRefused examines a write that failed with a known outcome, and with duplicate,
// one that was refused as the user's mistake.
func (o *oracle) checkRefused(w *write, oldest []int, duplicate bool, cause error) {
	o.mu.Lock()
	defer o.mu.Unlock()

	w.closed = true
	taken := w.verb == insert && slices.ContainsFunc(w.rows, func(row form) bool {
		id := row.values[colID]
		return w.changed[int(id)] == 0 && slices.ContainsFunc(o.forms[id][oldest[id]:], func(f form) bool { return f.exists })
	})
	if duplicate && !taken && !w.inCompany {
		o.object("%v was refused without reason: %v", w, cause)
	}
}
