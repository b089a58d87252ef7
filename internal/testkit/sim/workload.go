package sim

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
)

// patience is the longest that a node or a Redis may hold a query up. Each one that
// it asks in turn may.
const patience = 950 * time.Millisecond

func (h *history) drawValue(d *dice) int64 {
	if d.chance(0.05) {
		return null
	}
	return int64(d.below(h.values))
}

// drawTerm returns a term that holds for v.
func (h *history) drawTerm(d *dice, column int, v int64) term {
	if v == null || d.chance(0.6) {
		return term{column, v, v}
	}
	return term{column, max(v-int64(d.below(h.values)), 0), v + int64(d.below(h.values))}
}

// drawRead returns a query, first of all on one column, that would find a row of that form.
func (h *history) drawRead(d *dice, first int, sought form) read {
	second := colA + colB - first
	r := read{columns: allColumns, where: condition{terms: []term{h.drawTerm(d, first, sought.values[first])}}}
	switch d.below(8) {
	case 0:
		r.where.terms = append(r.where.terms, h.drawTerm(d, second, sought.values[second]))
	case 1:
		r.where = condition{terms: append(r.where.terms, h.drawTerm(d, pick(d, first, second), h.drawValue(d))), either: true}
	case 2, 3:
		r.columns = []int{colID, first}
	}

	if d.chance(0.25) {
		r.orderBy = first
		r.descending = d.chance(0.5)
		r.limit = d.below(4)
	}
	return r
}

func (h *history) drawForm(d *dice, id int) form {
	return form{exists: true, values: [columnCount]int64{int64(id), h.drawValue(d), h.drawValue(d), int64(d.next() >> 34)}}
}

func (h *history) drawWrite(d *dice) *write {
	id := d.below(h.rows)
	w := &write{
		verb:    pick(d, upsert, upsert, upsert, update, update, insert, remove),
		columns: pick(d, []int{colA, colB, colTag}, []int{colA, colTag}, []int{colA, colTag}, []int{colB, colTag}, []int{colTag}),
		rows:    []form{h.drawForm(d, id)},
		where:   condition{terms: []term{{colID, int64(id), int64(id)}}},
	}

	switch keyed := w.verb == upsert || w.verb == insert; {
	case d.chance(0.7):
	case keyed:
		for i := range min(1+d.below(3), h.rows-1) {
			w.rows = append(w.rows, h.drawForm(d, (id+1+i)%h.rows))
		}
	default:
		v := h.drawValue(d)
		w.where.terms[0] = term{pick(d, colA, colB), v, v}
	}

	return w
}

func (h *history) keepReading(m *machine, d *dice) {
	for h.pause(d.between(2*time.Millisecond, 300*time.Millisecond)) {
		h.seek(m, d, h.drawForm(d, 0))
	}
}

// probe has every client look for a row's old or new form, as soon as it can.
func (h *history) probe(id int) {
	if h.storm.Err() != nil {
		return
	}

	d := h.diceNow("probe")
	forms := h.oracle.lastTwo(id)
	for _, m := range h.clients {
		d := &dice{d.next()}
		h.actors.Go(func() {
			if h.pause(d.between(time.Microsecond, 20*time.Millisecond)) {
				h.seek(m, d, pick(d, forms...))
			}
		})
	}
}

func (h *history) seek(m *machine, d *dice, sought form) {
	p := m.running()
	if p == nil || !p.awake(d) {
		return
	}
	column := pick(d, colA, colB)
	if ready := p.indexes(schema.Ready); len(ready) > 0 && d.chance(0.9) {
		column = pick(d, ready...).Columns[0].Column
	}
	_, _ = h.read(p, h.drawRead(d, column, sought))
}

func (h *history) read(p *Program, r read) (Answer, error) {
	oldest := h.oracle.begin()
	began := time.Now()
	var delays atomic.Int64
	sharedDelays := p.sharedDelays.Load()
	answer, err := p.run(context.WithValue(p.life, delaysKey{}, &delays), r.String())
	if p.Dead() {
		return answer, errKilled
	}

	took := time.Since(began)
	stats := answer.Stats
	h.Logf("%s: %v gives %v, %v after %v with %+v", p.Name, r, answer.Rows, err, took, stats)

	// While the store is well, no fault of the cache may fail a query or hold it long.
	// But a query may outlast the index that it reads.
	slowest := 200*time.Millisecond + patience*time.Duration(delays.Load()+p.sharedDelays.Load()-sharedDelays)
	if h.setting.weather.SpareStore && !p.frozenSince(began) && ((err != nil && !h.changesIndexes) || took > slowest) {
		h.oracle.complain("%s: with the store well, %v took %v and ended with %v", p.Name, r, took, err)
	}

	if err != nil {
		h.count(func(t *Tally) { t.FailedReads++ })
		return answer, err
	}
	h.count(func(t *Tally) {
		t.Reads++
		t.Hits += int64(stats.CacheHits)
		t.LocalHits += int64(stats.LocalHits)
	})

	sorted := sortedBy(stats.Index)
	if r.where.either && len(sorted) > 0 {
		sorted = []int{colA, colB} // it may have read several indexes
	}

	forms := make([]form, len(answer.Rows))
	for i, row := range answer.Rows {
		forms[i] = formOf(r.columns, row)
	}
	h.oracle.checkRead(p.Name, r, oldest, sorted, forms)
	return answer, nil
}

// keepWriting often has another write begin at the same time, so that they meet.
func (h *history) keepWriting(m *machine, d *dice) {
	for h.pause(d.between(h.writeEvery/20, h.writeEvery)) {
		if d.chance(0.3) {
			h.writeAfter(d, d.between(time.Microsecond, 5*time.Millisecond))
		}
		if p := m.running(); p != nil && p.awake(d) {
			_ = h.write(p, h.drawWrite(d))
		}
	}
}

// writeAfter has some client write after a pause.
func (h *history) writeAfter(d *dice, pause time.Duration) {
	d = &dice{d.next()}
	h.actors.Go(func() {
		if !h.pause(pause) {
			return
		}
		if p := anyOf(d, h.clients); p != nil && p.awake(d) {
			_ = h.write(p, h.drawWrite(d))
		}
	})
}

func (h *history) write(p *Program, w *write) error {
	w.changed = map[int]int{}
	oldest := h.oracle.beginWrite(p, w)
	h.Logf("%s begins %v", p.Name, w)
	answer, err := p.run(withAuthor(p.life, w), w.String())
	h.Logf("%s: %v affects %d, %v", p.Name, w, answer.Affected, err)

	switch {
	case p.Dead() || errors.Is(err, index.ErrUnknownOutcome):
		h.count(func(t *Tally) { t.DoubtfulWrites++ })
	case err == nil:
		h.oracle.checkAcknowledged(w, oldest, answer.Affected)
		h.count(func(t *Tally) { t.Writes++ })
		for _, id := range h.oracle.changedBy(w) {
			h.probe(id)
		}
	case !h.attached:
		h.oracle.checkRefused(w, oldest, errors.Is(err, fault.ErrInvalid), err)
	}
	return err
}

// sweepReads asks for every value of both columns.
func (h *history) sweepReads(p *Program) {
	for _, column := range []int{colA, colB} {
		terms := []term{{column, null, null}, {column, 0, int64(h.values)}}
		for v := range int64(h.values) {
			terms = append(terms, term{column, v, v})
		}
		for t := range slices.Chunk(terms, 1) {
			if _, err := h.read(p, read{columns: allColumns, where: condition{terms: t}}); err != nil {
				h.oracle.complain("after the faults, a query failed: %v", err)
			}
		}
	}
}
