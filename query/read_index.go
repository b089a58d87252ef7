package query

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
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
	c.precheck = c.filter
	if !c.covered {
		c.precheck = c.filter.keep(c.covers)
	}
	r.placeColumns()
	r.decoder.Reset(c.table, c.index, r.places)
	c.entries = r.plan.src.Entries(r.ctx, r.plan.indexRead(c.access), r.stats)
}

// placeColumns has entries decoded straight into the rows that the reader yields.
func (r *reader) placeColumns() {
	c := &r.current
	r.places = r.places[:0]
	r.tested = r.tested[:0]
	for range c.table.Columns {
		r.places = append(r.places, -1)
	}

	for at, slot := range r.take {
		if c.covered && slot < len(r.places) {
			r.places[slot] = at
		}
	}

	c.precheck.everySlot(func(column int) bool {
		if !slices.Contains(r.tested, column) {
			if r.places[column] < 0 {
				r.places[column] = len(r.take) + len(r.tested)
			}
			r.tested = append(r.tested, column)
		}
		return true
	})
}

func (r *reader) stepIndex(most int) (int, error) {
	c := &r.current
	count, err := c.entries.Next(r.batch[:most])
	r.usedBatch = max(r.usedBatch, count)
	if err != nil || count == 0 {
		return 0, err
	}
	if !c.started {
		c.started = true
		c.dedupe = c.dedupe && (len(r.plan.reads) > 1 || r.wantsKeys || !c.entries.Atomic())
	}

	batch := r.batch[:count]
	plain := 0
	if c.covered {
		for plain < len(batch) && batch[plain].Plain() {
			plain++
		}
		err = r.offerEntries(batch[:plain])
	}

	if plain < count && err == nil {
		err = r.offerChecked(batch[plain:])
	}
	return count, err
}

// decode returns the entries' rows, which lie in the spare room of r.out.
func (r *reader) decode(entries []schema.Entry) (rows []value.Value, stride int, err error) {
	stride = len(r.take) + len(r.tested)
	r.out = slices.Grow(r.out, len(entries)*stride)
	rows = r.out[len(r.out) : len(r.out)+len(entries)*stride]
	r.usedOut = max(r.usedOut, len(r.out)+len(rows))
	if r.decoder.Decode(entries, rows, stride) {
		return rows, stride, nil
	}

	for len(entries) > 1 && r.decoder.Decode(entries[:1], rows, stride) {
		entries = entries[1:]
	}
	return nil, 0, r.damaged(&entries[0])
}

// passes applies precheck to a decoded row.
func (r *reader) passes(decoded []value.Value) bool {
	for _, column := range r.tested {
		r.row[column] = decoded[r.places[column]]
	}
	return r.current.precheck.holds(r.row)
}

// offerEntries answers from entries alone.
func (r *reader) offerEntries(entries []schema.Entry) error {
	if len(entries) == 0 {
		return nil
	}

	rows, stride, err := r.decode(entries)
	if err != nil {
		return err
	}

	r.fillUndecoded(rows, stride)
	filtered := r.current.precheck != always
	if !filtered && !r.current.dedupe && !r.wantsKeys {
		r.out = r.out[:len(r.out)+len(rows)]
		return nil
	}

	for i, rowKey := range r.decoder.RowKeys() {
		row := rows[i*stride : (i+1)*stride]
		if filtered && !r.passes(row) {
			continue
		}

		switch fresh, err := r.admit(rowKey); {
		case err != nil:
			return err
		case fresh:
			r.out = append(r.out, row[:len(r.take)]...)
		}
	}

	return nil
}

// fillUndecoded sets the inputs that are constants, or that repeat a column.
func (r *reader) fillUndecoded(rows []value.Value, stride int) {
	for at, slot := range r.take {
		if slot >= len(r.places) {
			for i := at; i < len(rows); i += stride {
				rows[i] = r.row[slot]
			}
		} else if from := r.places[slot]; from != at {
			for i := 0; i < len(rows); i += stride {
				rows[i+at] = rows[i+from]
			}
		}
	}
}

// offerChecked fetches the rows that a batch needs in one go, then goes through
// the batch in order.
func (r *reader) offerChecked(batch []schema.Entry) error {
	r.fates = r.fates[:0]
	for i := range batch {
		f, err := r.decide(batch[i : i+1])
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
			err = r.offerEntries(batch[i : i+1])
		case fetched:
			err = r.offerFetched(&batch[i], rows[0])
			rows = rows[1:]
		}
	}

	return err
}

// decide chooses the fate of one entry, and lists its row in r.keys if that is needed.
func (r *reader) decide(one []schema.Entry) (fate, error) {
	c := &r.current
	e := &one[0]
	sure, err := r.reliable(e)
	switch {
	case err != nil || (sure && c.covered):
		return trusted, err
	case sure && c.precheck != always:
		if decoded, _, err := r.decode(one); err != nil || !r.passes(decoded) {
			return rejected, err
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
