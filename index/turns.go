package index

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/hibase-db/hibase/internal/base/share"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

// The writers of one row in a process take turns, since all but one would lose their
// condition. Statements of one row that wait together are applied in order to the row
// in memory, and written once.

type rowName struct {
	table uint64
	key   string
}

// busyRow is a row that somebody in this process is writing.
type busyRow struct {
	name rowName
	// users is guarded by the writer's mu.
	users int
	// turn is full while the row is being written.
	turn       chan struct{}
	statements share.Queue[*statement]
}

// statement is a write of one row.
type statement struct {
	table     *schema.Table
	edit      Edit
	footprint Footprint

	mu sync.Mutex
	// edited says that the statement may be in a write, and gone that it must be in no
	// more, as its caller has left.
	edited, gone bool
	matched      bool
	err          error
}

func (w *Writer) enter(table uint64, key []byte) *busyRow {
	name := rowName{table, string(key)}
	w.mu.Lock()
	defer w.mu.Unlock()

	row := w.busy[name]
	if row == nil {
		row = &busyRow{name: name, turn: make(chan struct{}, 1)}
		row.statements.Send = func(ctx context.Context, all []*statement) { w.writeTogether(ctx, row, all) }
		w.busy[name] = row
	}
	row.users++
	return row
}

func (w *Writer) leave(row *busyRow) {
	w.mu.Lock()
	defer w.mu.Unlock()

	row.users--
	if row.users == 0 {
		delete(w.busy, row.name)
	}
}

func (r *busyRow) take(ctx context.Context) error {
	select {
	case r.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// takeTurns waits for the turn of every row, in an order in which no two batches can
// wait for each other.
func (w *Writer) takeTurns(ctx context.Context, t *schema.Table, keys [][]byte) (release func(), err error) {
	rows := make([]*busyRow, len(keys))
	for i, key := range keys {
		rows[i] = w.enter(t.ID, key)
	}
	slices.SortFunc(rows, func(a, b *busyRow) int { return strings.Compare(a.name.key, b.name.key) })

	taken := 0
	first := func(i int) bool { return i == 0 || rows[i] != rows[i-1] }
	release = func() {
		for i, row := range rows {
			if i < taken && first(i) {
				<-row.turn
			}
			w.leave(row)
		}
	}

	for ; taken < len(rows); taken++ {
		if !first(taken) {
			continue
		}
		if err := rows[taken].take(ctx); err != nil {
			release()
			return nil, err
		}
	}
	return release, nil
}

func (w *Writer) writeInTurn(ctx context.Context, t *schema.Table, key []byte, edit Edit, footprint Footprint) (int64, error) {
	row := w.enter(t.ID, key)
	defer w.leave(row)

	s := &statement{table: t, edit: edit, footprint: footprint}
	err := row.statements.Do(ctx, s, 1)

	s.mu.Lock()
	defer s.mu.Unlock()

	s.gone = true
	switch {
	case err != nil && s.edited:
		return 0, unknownOutcome(err) // the others' write goes on
	case err != nil:
		return 0, ctx.Err()
	case s.matched:
		return 1, s.err
	}
	return 0, s.err
}

func (w *Writer) writeTogether(ctx context.Context, row *busyRow, all []*statement) {
	// The callers may all leave, and the row must stay busy until its write has ended.
	key := []byte(row.name.key)
	row = w.enter(row.name.table, key)
	defer w.leave(row)

	if err := row.take(ctx); err != nil {
		finish(all, false, err)
		return
	}
	defer func() { <-row.turn }()

	for len(all) > 0 {
		count := combinable(all)
		w.writeOnce(ctx, key, all[:count])
		all = all[count:]
	}
}

// combinable counts the first statements that one write can stand for. A DELETE on an
// attached table removes cells that no row in memory shows, so it goes alone.
func combinable(all []*statement) int {
	alone := slices.IndexFunc(all, func(s *statement) bool { return s.footprint.Deletes && versioningOf(s.table).recorded() })
	if alone < 0 {
		return len(all)
	}
	return max(alone, 1)
}

func (w *Writer) writeOnce(ctx context.Context, key []byte, all []*statement) {
	footprint := all[0].footprint
	for _, s := range all[1:] {
		footprint.Reads = slices.Concat(footprint.Reads, s.footprint.Reads)
		footprint.Sets = slices.Concat(footprint.Sets, s.footprint.Sets)
		footprint.Deletes = footprint.Deletes || s.footprint.Deletes
	}

	b := w.newWrite(all[0].table, [][]byte{key}, nil, footprint)
	b.edit = func(_ int, row []value.Value) ([]value.Value, bool, error) {
		matched := false
		for _, s := range all {
			var changed bool
			row, changed = s.apply(b, row, len(all) > 1)
			matched = matched || changed
		}
		return row, matched, nil
	}

	err := b.run(ctx)
	finish(all, b.matched > 0, err)
}

// apply returns what a statement makes of a row. In company it checks that row itself,
// so that what is wrong with one statement fails no other.
func (s *statement) apply(b *write, old []value.Value, inCompany bool) (row []value.Value, matched bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if s.gone {
		return old, false
	}

	row, s.matched, s.err = s.edit(0, old)
	if s.err == nil && s.matched && row != nil && inCompany {
		s.err = b.protocol.check(b.table, b.keys[0], row)
	}

	s.matched = s.matched && s.err == nil
	if !s.matched {
		return old, false
	}
	s.edited = true
	return row, true
}

// finish gives the statements their write's failure. What each decided may rest on
// those before it, so none of that stands without the write.
func finish(all []*statement, written bool, err error) {
	if err == nil {
		return
	}

	for _, s := range all {
		s.mu.Lock()
		switch {
		case !s.matched && errors.Is(err, ErrUnknownOutcome):
			s.err = errors.New("nothing was written, since another write to the row did not finish")
		default:
			s.err = err
		}
		s.matched = s.matched && written
		s.mu.Unlock()
	}
}
