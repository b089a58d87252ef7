package query

import (
	"bytes"
	"context"

	"github.com/hibase-db/hibase/internal/data/value"
)

// distincter is the stage for DISTINCT. It passes each row on when it first
// comes, so it keeps the rows' order and lets a LIMIT stop the read.
type distincter struct {
	ctx    context.Context
	from   stage
	width  int
	memory *budget
	// adjacent says that equal rows come together, so only the last is remembered.
	adjacent  bool
	met       map[string]struct{}
	key, last []byte
	// least is the fewest rows to ask for; it doubles while rows repeat.
	least int
}

func (d *distincter) next(want int) ([]value.Value, error) {
	for {
		batch, err := d.from.next(max(want, d.least))
		if err != nil || len(batch) == 0 {
			return nil, err
		}

		kept := batch[:0]
		for rest := batch; len(rest) > 0; rest = rest[d.width:] {
			poll(d.ctx)
			fresh, err := d.add(rest[:d.width])
			if err != nil {
				return nil, err
			}
			if fresh {
				kept = append(kept, rest[:d.width]...)
			}
		}

		if len(kept) < len(batch) {
			d.least = 2 * len(batch) / d.width
		}
		if len(kept) > 0 {
			return kept, nil
		}
	}
}

func (d *distincter) add(row []value.Value) (fresh bool, err error) {
	d.key, d.last = appendRowKey(d.last[:0], row), d.key
	if repeated := bytes.Equal(d.key, d.last); repeated || d.adjacent {
		return !repeated, nil
	}
	if _, met := d.met[string(d.key)]; met {
		return false, nil
	}
	if d.met == nil {
		d.met = map[string]struct{}{}
	}
	d.met[string(d.key)] = struct{}{}
	return true, d.memory.spend(len(d.key)+mapEntrySize, "DISTINCT")
}
