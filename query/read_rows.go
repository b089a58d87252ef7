package query

import (
	"bytes"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// stepLookups takes one batch of a read by row key, or of an index read that needs
// rows. Lookups run ahead only as far as the query still wants rows, so a small LIMIT
// reads no more than it would without them.
func (r *reader) stepLookups(want, most int) (int, error) {
	c := &r.current
	q := &r.lookups
	mayRunAhead := q.rowSize > 0 && !c.covered
	for q.count == 0 || (mayRunAhead && q.count < mostLookups && q.ahead() < want) {
		l := q.at(q.count)
		if err := r.fill(l, most, q.rowLimit()); err != nil {
			return 0, err
		}
		if l.size == 0 {
			break
		}
		q.push(r.ctx, r.plan, r.rowReader().Fetch)
	}
	if q.count == 0 {
		return 0, nil
	}

	l := q.oldest(r.ctx, r.plan, c.rows.Fetch)
	defer q.pop(r.stats)
	switch {
	case l.err != nil:
		return 0, l.err
	case c.index != nil:
		return l.size, r.offerLookedUpEntries(l)
	}
	return l.size, r.offerLookedUpKeys(l)
}

// fill gives a lookup the read's next keys or entries: no more than most, nor more
// than need rowLimit rows.
func (r *reader) fill(l *lookup, most, rowLimit int) error {
	c := &r.current
	if c.index != nil {
		return r.fillFromEntries(l, most, rowLimit)
	}

	l.size = min(most, rowLimit, len(c.unread))
	for range l.size {
		var key []byte
		if c.reverse {
			last := len(c.unread) - 1
			key = c.unread[last].Start
			c.unread = c.unread[:last]
		} else {
			key = c.unread[0].Start
			c.unread = c.unread[1:]
		}

		if storable(key) {
			l.keys = append(l.keys, key)
		}
	}
	return nil
}

func (r *reader) offerLookedUpKeys(l *lookup) error {
	for i, key := range l.keys {
		exists, err := r.loadRow(l, i)
		if exists && r.current.filter.holds(r.ctx, r.row) {
			err = r.emit(key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// offerLookedUpEntries goes through the entries in order.
func (r *reader) offerLookedUpEntries(l *lookup) (err error) {
	nextKey := 0
	for i := 0; i < len(l.entries) && err == nil; {
		run := 1
		switch l.fates[i] {
		case trusted:
			for i+run < len(l.entries) && l.fates[i+run] == trusted {
				run++
			}
			err = r.offerEntries(l.entries[i : i+run])
		case fetched:
			err = r.offerFetched(&l.entries[i], l, nextKey)
			nextKey++
		}
		i += run
	}
	return err
}

// offerFetched answers from a row, if the entry that led to it is its own. Then the
// row lies in the read's ranges, as the entry does, and only the filter is left.
func (r *reader) offerFetched(e *schema.Entry, l *lookup, i int) error {
	c := &r.current
	if exists, err := r.loadRow(l, i); !exists {
		return err
	}

	r.key = c.index.AppendEntryKey(r.key[:0], r.row, l.keys[i])
	if !bytes.Equal(r.key, e.Key) || !c.filter.holds(r.ctx, r.row) {
		return nil
	}
	return r.emit(l.keys[i])
}

// loadRow decodes the row of a lookup's i-th key into r.row, and reports whether it
// exists. It must be called for each key in turn.
func (r *reader) loadRow(l *lookup, i int) (exists bool, err error) {
	rows := &r.current.rows
	switch packed := l.packed[i]; {
	case packed == nil:
		stored := l.stored[0]
		l.stored = l.stored[1:]
		return rows.Decode(stored, r.row), nil
	case len(packed) == 0:
		return false, nil
	case rows.DecodePacked(l.keys[i], packed, r.row):
		return true, nil
	}

	// A damaged cache costs speed, and never an answer.
	var stored []store.Row
	if stored, err = r.plan.src.Get(r.ctx, r.plan.table, l.keys[i:i+1], rows.Fetch, r.stats); err != nil {
		return false, err
	}
	return rows.Decode(stored[0], r.row), nil
}
