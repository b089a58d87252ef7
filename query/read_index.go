package query

import (
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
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
	c.entries = r.plan.src.Entries(r.ctx, r.plan.indexRead(c.access, c.unread), r.stats)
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

// holdEntries reads up to most entries, unless some are held already. None are held
// afterwards only at the end of the read.
func (r *reader) holdEntries(most int) error {
	c := &r.current
	if len(c.held) > 0 || c.drained {
		return nil
	}

	count, err := c.entries.Next(r.batch[:most])
	r.usedBatch = max(r.usedBatch, count)
	if err != nil {
		return err
	}
	c.held = r.batch[:count]
	c.drained = count == 0

	if !c.started {
		c.started = true
		c.dedupe = c.dedupe && (len(r.plan.reads) > 1 || r.wantsKeys || !c.entries.Atomic())
	}
	return nil
}

// stepCovered answers from entries alone, up to one that may need its row.
func (r *reader) stepCovered(most int) (int, error) {
	c := &r.current
	if err := r.holdEntries(most); err != nil || c.drained {
		return 0, err
	}

	plain := 0
	for plain < len(c.held) && c.held[plain].Plain() {
		plain++
	}
	if plain == 0 {
		return r.stepLookups(most, len(c.held))
	}

	batch := c.held[:plain]
	c.held = c.held[plain:]
	return plain, r.offerEntries(batch)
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
	return r.current.precheck.holds(r.ctx, r.row)
}

// offerEntries answers from entries alone.
func (r *reader) offerEntries(entries []schema.Entry) error {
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

// fillFromEntries is fill for an index read.
func (r *reader) fillFromEntries(l *lookup, most, rowLimit int) error {
	c := &r.current
	for l.size < most && len(l.keys) < rowLimit {
		if err := r.holdEntries(most - l.size); err != nil || c.drained {
			return err
		}
		one := c.held[:1]
		c.held = c.held[1:]
		l.size++

		f, err := r.decide(one)
		if err != nil {
			return err
		}
		if f == fetched {
			rowKey := c.index.RowKey(one[0].Key)
			if len(rowKey) == 0 {
				return r.damaged(&one[0])
			}
			l.keys = append(l.keys, rowKey)
		}
		if f != rejected {
			l.entries = append(l.entries, one[0])
			l.fates = append(l.fates, f)
		}
	}
	return nil
}

// decide chooses the fate of one entry. Only one that is sure to say what its row does
// may stand in for the row, or be turned down by the filter.
func (r *reader) decide(one []schema.Entry) (fate, error) {
	c := &r.current
	sure, err := r.reliable(&one[0])
	switch {
	case err != nil || (sure && c.covered):
		return trusted, err
	case sure && c.precheck != always:
		if decoded, _, err := r.decode(one); err != nil || !r.passes(decoded) {
			return rejected, err
		}
	}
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

func (r *reader) damaged(e *schema.Entry) error {
	return fmt.Errorf("index %s has a damaged entry (key %.40x); run `hibase-cli verify --repair %s`",
		r.current.index.Name, e.Key, r.plan.table.Name)
}
