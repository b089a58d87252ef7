package sim

import (
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

// outsideTable is the HBase table that a history attaches. It keeps no tombstones.
var outsideTable = store.TableSpec{Name: "shop:t", Families: []store.Family{{Name: "f"}, {Name: "g"}}}

const attachOutsideTable = `ATTACH TABLE t FROM 'shop:t' (
	id INTEGER PRIMARY KEY ENCODING int32, a INTEGER FROM 'f:a', b INTEGER FROM 'g:b', tag INTEGER FROM 'f:tag')`

// outsideKey is binary, since a number in text has many spellings and is found by a scan.
func outsideKey(id int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// keepWritingOutside is a plain HBase client.
func (h *history) keepWritingOutside(d *dice) {
	for h.pause(d.between(h.writeEvery/200, h.writeEvery)) {
		f := h.drawForm(d, d.below(h.rows))

		// Some programs set their own timestamps, which may be beneath the row's.
		timestamp := int64(store.ServerTime)
		if d.chance(0.1) {
			timestamp = time.Now().UnixMilli() - int64(d.below(3000))
		}

		m := store.Mutation{Table: outsideTable.Name, Key: outsideKey(int(f.values[colID]))}
		whole := d.chance(0.15)
		for _, column := range []int{colA, colB, colTag} {
			c := h.oracle.table.Columns[column]
			switch {
			case whole || f.values[column] == null:
				m.Deletes = append(m.Deletes, store.Tombstone{Column: store.Column{Family: c.Family, Qualifier: c.Qualifier}, Timestamp: timestamp})
			case column == colTag || d.chance(0.6):
				m.Puts = append(m.Puts, store.Cell{Family: c.Family, Qualifier: c.Qualifier, Value: strconv.AppendInt(nil, f.values[column], 10), Timestamp: timestamp})
			}
		}

		if _, err := h.apply(m, author{}); err != nil {
			h.oracle.complain("the outsider's write failed: %v", err)
		}
	}
}

// replicate delivers an edit to some node at least once, after any delay.
func (h *history) replicate(id int, key []byte) {
	d := h.diceNow("replication")
	for range pick(d, 1, 1, 2) {
		d := &dice{d.next()}
		h.feed.Go(func() {
			for time.Sleep(d.between(100*time.Microsecond, time.Second)); !h.deliver(d, id, key); {
				time.Sleep(d.between(50*time.Millisecond, time.Second))
			}
		})
	}
}

// deliver reports whether a node has acknowledged the edit, or none ever will.
func (h *history) deliver(d *dice, id int, key []byte) bool {
	p := anyOf(d, h.servers)
	if p == nil || !p.awake(d) {
		return h.ctx.Err() != nil
	}

	// It may come in one batch with an edit of the next row.
	keys := [][]byte{slices.Clone(key)}
	if d.chance(0.5) {
		keys = append(keys, outsideKey((id+1)%h.rows))
	}

	// An acknowledged edit vouches for every form that the row had before it was handled.
	position := h.oracle.newest(id)
	refused, err := p.Engine.Writer.Sync(withTask(p.life, strconv.FormatUint(d.next(), 36)), h.oracle.table.ID, keys)
	h.Logf("%s: the edit of row %d ends with %v", p.Name, id, err)
	if len(refused) > 0 {
		h.oracle.complain("row %d was left out of an index: %v", id, refused)
	}
	if err != nil || p.Dead() {
		return false
	}

	h.count(func(t *Tally) { t.Edits++ })
	if h.oracle.follow(id, position) {
		h.probe(id, p.Name)
	}
	return true
}
