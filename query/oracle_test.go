package query

import (
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// oracle answers a valid SELECT the slow, plain way. It shares no code with the
// planner. Terms are over a group of rows; an ungrouped row is a group of one.
type oracle struct {
	table *schema.Table
	items []sql.Item
}

// truth is ordered so that AND is min, OR is max and NOT is negation.
type truth int

const (
	no truth = iota - 1
	unknown
	yes
)

func truthOf(holds bool) truth {
	if holds {
		return yes
	}
	return no
}

func exactly(v value.Value) *big.Float {
	if v.Type() == value.Float {
		return big.NewFloat(v.Float())
	}
	return new(big.Float).SetInt64(v.Int())
}

// order compares two values that are not NULL.
func order(a, b value.Value) int {
	switch {
	case a.Type() == value.Timestamp && b.Type() == value.Text:
		floor, exact, _ := value.ParseInstant(b.Text())
		if a == floor && !exact {
			return -1
		}
		b = floor
	case a.Type() == value.Text && b.Type() == value.Timestamp:
		return -order(b, a)
	case a.Type().Bytewise():
		return strings.Compare(a.Text(), b.Text())
	}

	return exactly(a).Cmp(exactly(b))
}

func compareBy(op sql.Op, a, b value.Value) truth {
	if a.IsNull() || b.IsNull() {
		return unknown
	}
	n := order(a, b)
	return truthOf([]bool{
		sql.Equal: n == 0, sql.NotEqual: n != 0, sql.Less: n < 0, sql.LessOrEqual: n <= 0, sql.Greater: n > 0, sql.GreaterOrEqual: n >= 0,
	}[op])
}

var likeExpressions = map[[2]string]*regexp.Regexp{}

func like(text, pattern, escape string) bool {
	key := [2]string{pattern, escape}
	if likeExpressions[key] == nil {
		expression, escaped := "(?s)^", false
		for _, r := range pattern {
			switch c := string(r); {
			case !escaped && c == escape:
				escaped = true
			case !escaped && c == "%":
				expression += ".*"
			case !escaped && c == "_":
				expression += "."
			default:
				expression += regexp.QuoteMeta(c)
				escaped = false
			}
		}

		if escaped {
			return false
		}
		likeExpressions[key] = regexp.MustCompile(expression + "$")
	}

	return likeExpressions[key].MatchString(text)
}

func (j oracle) truth(e *sql.Expr, group []row) truth {
	if e == nil {
		return yes
	}
	if e.Op == sql.Not {
		return -j.truth(e.Args[0], group)
	}

	if e.Args != nil {
		var all []truth
		for _, arg := range e.Args {
			all = append(all, j.truth(arg, group))
		}
		if e.Op == sql.And {
			return slices.Min(all)
		}
		return slices.Max(all)
	}

	left := j.term(&e.Left, group)
	right := j.term(&e.Right, group)
	switch e.Op {
	case sql.IsNull:
		return truthOf(left.IsNull())
	case sql.Bare:
		return compareBy(sql.NotEqual, left, value.NewInt(0))
	case sql.In:
		found := no
		for _, item := range e.List {
			found = max(found, compareBy(sql.Equal, left, item.Value))
		}
		return found
	case sql.Like:
		escape := value.NewText("")
		if len(e.List) > 0 {
			escape = e.List[0].Value
		}
		if left.IsNull() || right.IsNull() || escape.IsNull() {
			return unknown
		}
		return truthOf(like(left.Text(), right.Text(), escape.Text()))
	}

	return compareBy(e.Op, left, right)
}

func (j oracle) term(t *sql.Term, group []row) value.Value {
	if t.Kind == sql.Column && j.table.Column(t.Name) < 0 {
		t = j.key(t)
	}

	var values []value.Value
	for _, r := range group {
		v := t.Value
		if t.Starred {
			v = value.NewInt(1)
		} else if t.Name != "" {
			v = r[j.table.Column(t.Name)]
		}
		if !t.Aggregate() {
			return v
		}
		if !v.IsNull() && (!t.Distinct || !slices.Contains(values, v)) {
			values = append(values, v)
		}
	}

	switch {
	case t.Kind == sql.Constant:
		return t.Value
	case t.Kind == sql.Count:
		return value.NewInt(int64(len(values)))
	case len(values) == 0:
		return value.Value{}
	case t.Kind == sql.Min:
		return slices.MinFunc(values, order)
	case t.Kind == sql.Max:
		return slices.MaxFunc(values, order)
	}

	return total(t.Kind, values)
}

func total(kind sql.Kind, values []value.Value) value.Value {
	sum := new(big.Float).SetPrec(4096)
	for _, v := range values {
		sum.Add(sum, exactly(v))
	}

	f, _ := sum.Float64()
	switch n, _ := sum.Int64(); {
	case kind == sql.Avg:
		return value.NewFloat(f / float64(len(values)))
	case values[0].Type() != value.Float:
		return value.NewInt(n)
	}
	return value.NewFloat(f)
}

// key resolves a position or an alias.
func (j oracle) key(t *sql.Term) *sql.Term {
	for i, item := range j.items {
		if (t.Kind == sql.Constant && t.Value == value.NewInt(int64(i+1))) || (t.Kind == sql.Column && strings.EqualFold(t.Name, item.Alias)) {
			return &j.items[i].Term
		}
	}
	return t
}

func (j oracle) groups(sel *sql.Select, rows []row) [][]row {
	aggregates := sel.Having != nil || slices.ContainsFunc(j.items, func(item sql.Item) bool { return item.Aggregate() })
	if len(sel.GroupBy) == 0 && aggregates {
		return [][]row{rows}
	}

	var groups [][]row
	for _, r := range rows {
		at := slices.IndexFunc(groups, func(group []row) bool {
			return len(sel.GroupBy) > 0 && !slices.ContainsFunc(sel.GroupBy, func(t sql.Term) bool {
				return j.term(j.key(&t), group) != j.term(j.key(&t), []row{r})
			})
		})
		if at < 0 {
			at = len(groups)
			groups = append(groups, nil)
		}
		groups[at] = append(groups[at], r)
	}

	return groups
}

// verdict is a row of the full answer, with what it sorts by.
type verdict struct{ outputs, keys row }

func (w *world) verdicts(sel *sql.Select) []verdict {
	j := oracle{table: w.table}
	for _, item := range sel.Items {
		if item.Kind != sql.Star {
			j.items = append(j.items, item)
			continue
		}
		for _, c := range w.table.Columns {
			j.items = append(j.items, sql.Item{Term: sql.Term{Kind: sql.Column, Name: c.Name}})
		}
	}

	var rows []row
	for _, key := range w.keys() {
		if j.truth(sel.Where, []row{w.rows[key]}) == yes {
			rows = append(rows, w.rows[key])
		}
	}

	var all []verdict
	for _, group := range j.groups(sel, rows) {
		var v verdict
		for i := range j.items {
			v.outputs = append(v.outputs, j.term(&j.items[i].Term, group))
		}

		for i := range sel.OrderBy {
			v.keys = append(v.keys, j.term(j.key(&sel.OrderBy[i].Term), group))
		}

		repeated := sel.Distinct && slices.ContainsFunc(all, func(other verdict) bool { return slices.Equal(other.outputs, v.outputs) })
		if !repeated && j.truth(sel.Having, group) == yes {
			all = append(all, v)
		}
	}

	slices.SortStableFunc(all, func(a, b verdict) int {
		for i, by := range sel.OrderBy {
			switch x, y := a.keys[i], b.keys[i]; {
			case x == y:
			case x.IsNull() || y.IsNull():
				return -int(truthOf(x.IsNull() == by.NullsFirst))
			default:
				return order(x, y) * -int(truthOf(by.Descending))
			}
		}

		return 0
	})

	return all
}

// checkAnswer accepts any answer that SQL allows: rows that tie may come in any
// order, and LIMIT may take any of them.
func checkAnswer(sel *sql.Select, all []verdict, got []row) error {
	count := func(o *sql.Operand, none int) int {
		if o == nil || o.Value.Int() < 0 {
			return none
		}
		return int(o.Value.Int())
	}

	offset := min(count(sel.Offset, 0), len(all))
	if want := min(count(sel.Limit, len(all)), len(all)-offset); len(got) != want {
		return fmt.Errorf("got %d rows, want %d: %v", len(got), want, got)
	}

	left := slices.Clone(all)
	for i, r := range got {
		at := slices.IndexFunc(left, func(v verdict) bool {
			return slices.Equal(v.keys, all[offset+i].keys) && slices.Equal(v.outputs, r)
		})
		if at < 0 {
			return fmt.Errorf("row %d is %v, want %v or one that ties with it", i, r, all[offset+i].outputs)
		}
		left = slices.Delete(left, at, at+1)
	}

	return nil
}
