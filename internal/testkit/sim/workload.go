package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/ledger"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/query"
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

func (h *history) drawKey(d *dice) int {
	if h.largeBatches && d.chance(0.9) {
		return d.below(crowdedRows)
	}
	return d.below(h.rows)
}

// drawKeys returns a condition on one row's key, or on a list with it.
func (h *history) drawKeys(d *dice, id int) condition {
	c := condition{terms: []term{keyTerm(id)}, either: d.chance(0.3)}
	for c.either && (len(c.terms) == 1 || d.chance(0.5)) {
		c.terms = append(c.terms, keyTerm(h.drawKey(d)))
	}
	return c
}

func (h *history) drawKeyRead(d *dice, id int) read {
	return read{columns: pick(d, allColumns, allColumns, []int{colID, colTag}), where: h.drawKeys(d, id)}
}

// drawRowWrite returns a write of one row. Some are a compare-and-set.
func (h *history) drawRowWrite(d *dice, id int) *write {
	w := &write{
		verb:    pick(d, upsert, upsert, upsert, update, update, update, insert, remove),
		columns: pick(d, []int{colA, colB, colTag}, []int{colA, colTag}, []int{colA, colTag}, []int{colB, colTag}, []int{colTag}),
		rows:    []form{h.drawForm(d, id)},
		where:   condition{terms: []term{keyTerm(id)}},
	}

	if d.chance(0.4) {
		column := pick(d, colA, colB, colTag)
		forms := h.oracle.lastTwo(id)
		seen := forms[len(forms)-1].values[column]
		w.where.terms = append(w.where.terms, term{column, seen, seen})
	}
	return w
}

func (h *history) drawWrite(d *dice) *write {
	id := h.drawKey(d)
	w := h.drawRowWrite(d, id)
	switch {
	case d.chance(0.7):
	case w.verb == upsert || w.verb == insert:
		for i := range min(1+d.below(3), h.rows-1) {
			w.rows = append(w.rows, h.drawForm(d, (id+1+i)%h.rows))
		}
	case d.chance(0.25):
		w.where = h.drawKeys(d, id)
	default:
		v := h.drawValue(d)
		w.where.terms = []term{{pick(d, colA, colB), v, v}}
	}

	return w
}

// departure is when a statement's caller gives up; the zero one never does.
type departure struct {
	after      time.Duration
	byDeadline bool
}

func (leaves departure) context(ctx context.Context) (context.Context, context.CancelFunc) {
	if leaves.byDeadline {
		return context.WithTimeout(ctx, leaves.after)
	}

	ctx, cancel := context.WithCancel(ctx)
	if leaves.after > 0 {
		time.AfterFunc(leaves.after, cancel)
	}
	return ctx, cancel
}

func (h *history) keepReading(m *machine, d *dice) {
	for h.pause(d.between(2*time.Millisecond, 300*time.Millisecond)) {
		h.seek(m, d, h.drawForm(d, h.drawKey(d)))
	}
}

// probe has every client look for a row's old or new form, as soon as it can.
func (h *history) probe(id int, cause string) {
	if h.storm.Err() != nil {
		return
	}

	d := h.diceNow(fmt.Sprint("probe", id, cause))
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
	if d.chance(0.3) {
		_, _ = h.read(p, h.drawKeyRead(d, int(sought.values[colID])))
		return
	}

	column := pick(d, colA, colB)
	if ready := p.indexes(schema.Ready); len(ready) > 0 && d.chance(0.9) {
		column = pick(d, ready...).Columns[0].Column
	}
	_, _ = h.read(p, h.drawRead(d, column, sought))
}

func (h *history) read(p *Program, r read) (Answer, error) { return h.readUntil(p, r, departure{}) }

func (h *history) readUntil(p *Program, r read, leaves departure) (Answer, error) {
	ctx, cancel := leaves.context(p.life)
	defer cancel()

	oldest := h.oracle.begin()
	began := time.Now()
	var delays atomic.Int64
	answer, err := p.run(context.WithValue(ctx, delaysKey{}, &delays), r.String())
	if p.Dead() {
		return answer, errKilled
	}
	if err != nil && ctx.Err() != nil {
		return answer, err
	}

	took := time.Since(began)
	stats := answer.Stats
	h.Logf("%s: %v gives %v, %v after %v with %+v", p.Name, r, answer.Rows, err, took, stats)

	// While the store is well, no fault of the cache may fail a query or hold it long.
	// But a query may outlast the index that it reads, and at each look at its own memory
	// wait for a write's outcome.
	slowest := 200*time.Millisecond + patience*time.Duration(delays.Load())
	if h.localBytes > 0 {
		slowest += ledger.Patience * time.Duration(min(stats.Sets, 4))
	}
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
	if r.where.byKey() {
		h.countRowHits(p, stats)
	}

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

func (h *history) countRowHits(p *Program, stats query.Stats) {
	first := h.firstEpoch.Load()
	newRing := first != 0 && p.Engine.Registry.Last().Epoch != first
	h.count(func(t *Tally) {
		t.RowHits += int64(stats.CacheHits)
		t.LocalRowHits += int64(stats.LocalHits)
		if h.attached {
			t.AttachedRowHits += int64(stats.CacheHits)
		}
		if newRing {
			t.RowHitsInNewRing += int64(stats.CacheHits)
		}
	})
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

func (h *history) write(p *Program, w *write) error { return h.writeUntil(p, w, departure{}) }

func (h *history) writeUntil(p *Program, w *write, leaves departure) error {
	const mostProbes = 4
	ctx, cancel := leaves.context(p.life)
	defer cancel()

	w.changed = map[int]int{}
	w.result = inDoubt
	w.impatient = leaves.after > 0
	oldest := h.oracle.begin()
	h.Logf("%s begins %v", p.Name, w)
	answer, err := p.run(withAuthor(ctx, w), w.String())
	h.Logf("%s: %v affects %d, %v", p.Name, w, answer.Affected, err)

	// One caller's departure must fail no other's statement.
	if ctx.Err() == nil && errors.Is(err, context.Canceled) && !p.Dead() && !strings.Contains(err.Error(), "the cache could not be told") {
		h.oracle.complain("%v was not cancelled, and ended with %v", w, err)
	}

	switch {
	case p.Dead() || errors.Is(err, index.ErrUnknownOutcome):
		h.count(func(t *Tally) { t.DoubtfulWrites++ })
	case err == nil:
		h.oracle.checkAcknowledged(w, oldest, answer.Affected)
		h.count(func(t *Tally) { t.Writes++ })
		changed := h.oracle.changedBy(w)
		for _, id := range changed[:min(len(changed), mostProbes)] {
			h.probe(id, w.String())
		}
	default:
		h.oracle.checkRefused(w, oldest, err)
	}
	return err
}

// sweepReads asks for every row, and for every value of both columns.
func (h *history) sweepReads(p *Program) {
	all := condition{either: true}
	for id := range h.rows {
		all.terms = append(all.terms, keyTerm(id))
	}
	if _, err := h.read(p, read{columns: allColumns, where: all}); err != nil {
		h.oracle.complain("after the faults, a read by key failed: %v", err)
	}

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
