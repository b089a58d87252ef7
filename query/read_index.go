package query

import (
	"bytes"
	"fmt"

	"github.com/hibase-db/hibase/internal/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// fate is what becomes of an entry in a batch that needs some rows fetched.
type fate uint8

const (
	trusted fate = iota
	fetched
	rejected
)

func (r *reader) beginIndexRead() {
	c := &r.current
	if c.precheck = c.filter; !c.covered {
		c.precheck = c.filter.keep(c.covers)
	}
	c.decoder = c.index.NewEntryReader(c.table, r.columnsFor(c.precheck))
	c.entries = r.plan.src.Entries(r.ctx, r.plan.indexRead(c.access), r.stats)
}

func (r *reader) stepIndex(most int) (int, error) {
	c := &r.current
	count, err := c.entries.Next(r.batch[:most])
	if r.usedBatch = max(r.usedBatch, count); err != nil || count == 0 {
		return 0, err
	}
	if !c.started {
		c.started = true
		c.dedupe = c.dedupe && (len(r.plan.reads) > 1 || r.wantsKeys || !c.entries.Atomic())
	}
	batch := r.batch[:count]
	for ; c.covered && len(batch) > 0 && batch[0].Plain(); batch = batch[1:] {
		if err := r.offerEntry(&batch[0]); err != nil {
			return 0, err
		}
	}
	if len(batch) > 0 {
		err = r.offerChecked(batch)
	}
	return count, err
}

// offerEntry answers from an entry alone.
func (r *reader) offerEntry(e *schema.Entry) error {
	c := &r.current
	rowKey := c.decoder.Decode(e, r.row)
	switch {
	case len(rowKey) == 0:
		return r.damaged(e)
	case c.filter != always && !c.filter.holds(r.row):
		return nil
	}
	return r.emit(rowKey)
}

// offerChecked fetches the rows that a batch needs in one go, then goes through
// the batch in order.
func (r *reader) offerChecked(batch []schema.Entry) error {
	r.fates = r.fates[:0]
	for i := range batch {
		f, err := r.decide(&batch[i])
		if err != nil {
			clear(r.keys)
			r.keys = r.keys[:0]
			return err
		}
		r.fates = append(r.fates, f)
	}
	rows, err := r.fetch()
	for i := 0; i < len(batch) && err == nil; i++ {
		switch r.fates[i] {
		case trusted:
			err = r.offerEntry(&batch[i])
		case fetched:
			err, rows = r.offerFetched(&batch[i], rows[0]), rows[1:]
		}
	}
	return err
}

// decide settles an entry's fate, and lists its row in r.keys if that is needed.
func (r *reader) decide(e *schema.Entry) (fate, error) {
	c := &r.current
	sure, err := r.reliable(e)
	switch {
	case err != nil || sure && c.covered:
		return trusted, err
	case sure && c.precheck != always:
		if len(c.decoder.Decode(e, r.row)) == 0 {
			return rejected, r.damaged(e)
		}
		if !c.precheck.holds(r.row) {
			return rejected, nil
		}
	}
	rowKey := c.index.RowKey(e.Key)
	if len(rowKey) == 0 {
		return rejected, r.damaged(e)
	}
	r.keys = append(r.keys, rowKey)
	return fetched, nil
}

func (r *reader) reliable(e *schema.Entry) (bool, error) {
	expires := e.Expires()
	if expires == 0 {
		return !e.Pending(), nil
	}
	if r.now == 0 {
		var err error
		if r.now, err = r.plan.src.Now(r.ctx); err != nil {
			return false, err
		}
	}
	return expires > r.now, nil
}

// offerFetched answers from a row, if the entry that led to it is its own.
func (r *reader) offerFetched(e *schema.Entry, stored store.Row) error {
	c := &r.current
	if !c.rows.Decode(stored, r.row) {
		return nil
	}
	if r.key = c.index.AppendEntryKey(r.key[:0], r.row, stored.Key); !bytes.Equal(r.key, e.Key) || !c.where.holds(r.row) {
		return nil
	}
	return r.emit(stored.Key)
}

func (r *reader) damaged(e *schema.Entry) error {
	return fmt.Errorf("index %s has a damaged entry (key %.40x); run `hibase-cli verify --repair %s`",
		r.current.index.Name, e.Key, r.plan.table.Name)
}
