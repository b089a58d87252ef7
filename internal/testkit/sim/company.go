package sim

import (
	"context"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/base/share"
)

// company is statements of one process that waited for one row together, and are
// written as one. The oracle's mu guards it.
type company struct {
	// members are in the order in which they came.
	members []*write
	// row is theirs, and oldest its form when the company first called the store.
	row, oldest int
	landings    []landing
}

// landing is a change that a company has made to its row.
type landing struct {
	was, is  form
	position int
	// ended are the members that had by then reported a known outcome.
	ended []*write
}

// author is whom a call to the store is made for: one write, a company or nobody.
type author struct {
	*write
	company *company
}

type authorKey struct{}

// withAuthor marks the store's calls under ctx as a write's.
func withAuthor(ctx context.Context, w *write) context.Context {
	return context.WithValue(ctx, authorKey{}, w)
}

// callersOf returns the contexts of the statements that wait for a call.
func callersOf(ctx context.Context) (callers []context.Context) {
	shared := share.Callers(ctx)
	if shared == nil {
		return []context.Context{ctx}
	}
	for _, caller := range shared {
		callers = append(callers, callersOf(caller)...)
	}
	return callers
}

// authorOf also tells the oracle of a company, at its first call for its row.
func (w *World) authorOf(ctx context.Context, table string, key []byte) author {
	var members []*write
	for _, caller := range callersOf(ctx) {
		if member, writes := caller.Value(authorKey{}).(*write); writes {
			members = append(members, member)
		}
	}

	o := w.observer.Load()
	switch {
	case len(members) == 0 || o == nil || table != o.table.Source:
		return author{}
	case len(members) == 1:
		return author{write: members[0]}
	}

	o.mu.Lock()
	defer o.mu.Unlock()

	if members[0].company == nil {
		id := o.idOf(key)
		c := &company{members: members, row: id, oldest: len(o.forms[id]) - 1}
		o.companies = append(o.companies, c)
		for _, member := range members {
			member.company = c
		}
	}
	return author{company: members[0].company}
}

func (c *company) land(was, is form, position int) {
	ended := slices.DeleteFunc(slices.Clone(c.members), func(w *write) bool { return !w.closed })
	c.landings = append(c.landings, landing{was, is, position, ended})
}

// parts returns the members that one write stands for: all of them, except that a
// DELETE on an attached table goes alone.
func (c *company) parts(attached bool) (parts [][]*write) {
	for i, w := range c.members {
		if i == 0 || (attached && (w.verb == remove || c.members[i-1].verb == remove)) {
			parts = append(parts, nil)
		}
		parts[len(parts)-1] = append(parts[len(parts)-1], w)
	}
	return parts
}

// checkCompanies holds each company to what its members reported, once none can change
// its row any more. The caller holds mu.
func (o *oracle) checkCompanies() {
	for _, c := range o.companies {
		if slices.ContainsFunc(c.members, func(w *write) bool { return w.hidden }) {
			continue
		}

		if !o.explains(c, c.parts(o.table.Attached != nil), c.landings) {
			o.object("these were combined: %s; they took row %d, which was %v, %s",
				joined(c.members, "; ", func(w *write) string { return fmt.Sprintf("%v (%s)", w, w.result) }),
				c.row, o.forms[c.row][c.oldest:],
				joined(c.landings, " and ", func(l landing) string { return fmt.Sprintf("from %v to %v", l.was, l.is) }))
		}

		o.world.count(func(t *Tally) {
			t.CombinedWrites += int64(len(c.landings))
			for _, w := range c.members {
				if w.impatient && w.result == inDoubt {
					t.LeftMembers++
				}
			}
		})
	}
}

// explains reports whether each landing is the work of one part, and the other parts had
// nothing to change.
func (o *oracle) explains(c *company, parts [][]*write, landings []landing) bool {
	if len(parts) == 0 {
		return len(landings) == 0
	}

	part := parts[0]
	for i, l := range landings {
		if replays(part, l.was, l.is, l.ended) && o.explains(c, parts[1:], slices.Delete(slices.Clone(landings), i, i+1)) {
			return true
		}
	}

	// Whoever has an answer has it from a form that the row had while it waited.
	newest := len(o.forms[c.row]) - 1
	for _, w := range part {
		if w.result != inDoubt && w.result != failed {
			newest = min(newest, w.newest[c.row])
		}
	}
	seen := o.forms[c.row][c.oldest : newest+1]
	return slices.ContainsFunc(seen, func(f form) bool { return replays(part, f, f, nil) }) && o.explains(c, parts[1:], landings)
}

// replays reports whether the writes, in order, make one form of another and give the
// results that they reported. One in doubt may have been left out.
func replays(writes []*write, from, to form, ended []*write) bool {
	if len(writes) == 0 {
		return from == to
	}

	w, rest := writes[0], writes[1:]
	switch w.result {
	case failed:
		return replays(rest, from, to, ended)
	case inDoubt:
		return replays(rest, from, to, ended) || replays(rest, w.apply(from), to, ended)
	}
	return w.result == w.resultOn(from) && !slices.Contains(ended, w) && replays(rest, w.apply(from), to, ended)
}
