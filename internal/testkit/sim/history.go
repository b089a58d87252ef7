package sim

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
)

// Outcome is what came of a history.
type Outcome struct {
	Tally
	Setting    string
	Violations []string
	// Trace is a hash of every call and its time, up to the last check.
	Trace uint64
}

type history struct {
	*World
	setting
	oracle *oracle
	// servers has one more machine than the history starts nodes on.
	clients, servers []*machine
	// storm ends when the faults do, and actors are those who act until then.
	storm  context.Context
	actors group
	feed   group
	// damaged says that some Redis has been given bad bytes.
	damaged atomic.Bool
	// firstEpoch is the ring's when the faults began.
	firstEpoch atomic.Int64
}

// History runs the history of a seed. It must be called inside a synctest bubble.
// The log may be nil.
func History(seed uint64, log io.Writer) Outcome {
	h := &history{World: NewWorld(seed)}
	defer h.feed.Wait()
	defer h.Close()

	d := h.dice("history")
	h.Log = log
	h.setting = drawSetting(d)
	h.formats = drawFormats(h.dice("formats"))
	h.drawTraffic(h.dice("traffic"))
	h.ActAsReleased(h.traffic.released...)
	h.Logf("%v", h.setting)

	storm, calm := context.WithCancel(h.ctx)
	defer calm()
	h.storm = storm

	if err := h.prepare(d); err != nil {
		return Outcome{Setting: h.String(), Violations: []string{"before any fault: " + err.Error()}}
	}

	h.firstEpoch.Store(h.clients[0].running().Engine.Registry.Last().Epoch)
	h.SetWeather(h.setting.weather)
	h.startActors()
	time.Sleep(stormLasts)
	calm()

	if err := h.recover(d); err != nil {
		h.oracle.complain("after the faults: %v", err)
	}
	return h.outcome()
}

func (h *history) prepare(d *dice) error {
	h.Data.SetScanBatch(h.scanBatch)
	if h.formats.first == 1 {
		if err := h.StartInFormat1(); err != nil {
			return err
		}
	}

	h.clients = h.addMachines(d, "client", clientCount)
	h.servers = h.addMachines(d, "node", h.nodes+1)
	for _, m := range slices.Concat(h.clients, h.servers[:h.nodes]) {
		h.cycle(m, nil, 0)
	}

	p := h.clients[0].running()
	create := "CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, tag INTEGER)"
	if h.attached {
		create = attachOutsideTable
		if err := h.Data.CreateTable(served, outsideTable); err != nil {
			return err
		}
	}
	if _, err := p.Run(create); err != nil {
		return err
	}

	if !h.attached && h.dice("buried").chance(0.5) {
		if err := h.buryRows(p.Engine.Catalog.Last().Named("t")); err != nil {
			return err
		}
	}

	if h.cachesRows {
		if err := h.switchRowCache(p, "heat"); err != nil {
			return err
		}
	}

	h.oracle = newOracle(h.World, p.Engine.Catalog.Last().Named("t"), h.rows)
	h.oracle.edited = h.replicate
	h.observer.Store(h.oracle)

	// A quarter of the keys are left free, for inserts.
	rows := &write{verb: insert, columns: allColumns[colA:]}
	for id := range h.rows * 3 / 4 {
		rows.rows = append(rows.rows, h.drawForm(d, id))
	}
	if err := h.write(p, rows); err != nil {
		return err
	}

	if h.changesIndexes && d.chance(0.5) {
		return nil // even the first index is built amid the faults
	}
	if err := h.createIndex(p, d); err != nil || d.chance(0.5) {
		return err
	}
	return h.partition(p, d, p.indexes(schema.Ready)[0].ID)
}

func (h *history) startActors() {
	act := func(name string, wanted bool, actor func(*dice)) {
		if wanted {
			h.actors.Go(func() { actor(h.dice(name)) })
		}
	}

	for _, m := range h.clients {
		act(m.name+" reader", true, func(d *dice) { h.keepReading(m, d) })
		act(m.name+" writer", true, func(d *dice) { h.keepWriting(m, d) })
	}

	act("mischief", true, h.makeMischief)
	act("bursts", h.bursts, h.keepBursting)
	act("rushes", h.rushes, h.keepRushing)
	act("large batches", h.largeBatches, h.keepWritingLargeBatches)
	act("row cache", h.switchesRowCache, h.keepSwitchingRowCache)
	act("outsider", h.attached, h.keepWritingOutside)
	act("indexes", h.changesIndexes, h.keepChangingIndexes)
	act("more indexes", h.changesIndexes, h.keepChangingIndexes)
	act("layouts", h.partitions, h.keepPartitioning)
	act("upgrade", h.formats.upgrades, h.keepUpgrading)
	act("dead versions", !h.attached, h.keepRemovingDeadVersions)
	act("verify", h.verifies, h.keepVerifying)
}

// recoversIn bounds the time from the last fault until all is well again. A call
// that is on its way may take the weather's longest yet.
const recoversIn = 30 * time.Second

// recover ends the faults, and checks that all comes right without help.
func (h *history) recover(d *dice) error {
	h.Logf("the faults end")
	h.SetWeather(Weather{})
	h.heal()

	// Whatever was under way must end.
	for _, working := range []*group{&h.actors, &h.feed} {
		done := make(chan struct{})
		go func() {
			defer close(done)
			working.Wait()
		}()

		select {
		case <-done:
		case <-time.After(recoversIn):
			return fmt.Errorf("statements or edits are still waiting after %v", recoversIn)
		}
	}

	// Every node must find its way back into the ring.
	for giveUp := time.Now().Add(recoversIn); !h.allServe(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(giveUp) {
			return fmt.Errorf("not every node serves after %v", recoversIn)
		}
	}

	// Builds and an upgrade that the faults cut short must be able to finish.
	p := anyOf(d, h.clients)
	if _, err := p.Engine.Catalog.Refresh(p.life); err != nil {
		return err
	}
	if err := p.Engine.Definitions.FinishUpgrade(p.life); err != nil {
		return err
	}
	for _, ix := range p.indexes(schema.Building) {
		if err := h.build(p, ix.Name); err != nil {
			return err
		}
	}

	// Every client must give every answer.
	for _, m := range h.clients {
		h.sweepReads(m.running())
	}
	return h.checkEnd(p, d)
}

func (h *history) allServe() bool {
	return !slices.ContainsFunc(h.servers, func(m *machine) bool { return m.running() != nil && !m.running().Node.Serving() })
}

func (h *history) checkEnd(p *Program, d *dice) error {
	if h.damaged.Load() {
		for _, m := range h.servers {
			h.Redis(RedisOf(m.name)).Flush() // verify would rightly report it
		}
	}

	found, err := p.Engine.Verify(p.life, "t", false)

	// A write to an attached table may land even now, ahead of its edit.
	if h.attached && found.Differences > 0 {
		time.Sleep(h.setting.weather.Longest + 2*time.Second)
		found, err = p.Engine.Verify(p.life, "t", false)
	}
	if err != nil {
		return err
	}
	if found.Differences > 0 {
		return fmt.Errorf("verify found %q", found.Examples)
	}

	return h.write(p, &write{verb: upsert, columns: allColumns[colA:], rows: []form{h.drawForm(d, 0)}})
}

func (h *history) outcome() Outcome {
	for _, m := range h.servers {
		if p := m.running(); p != nil {
			h.countDiskHits(p)
		}
	}

	h.oracle.mu.Lock()
	defer h.oracle.mu.Unlock()
	h.oracle.checkCompanies()

	o := Outcome{Setting: h.String(), Violations: slices.Clone(h.oracle.violations)}
	h.count(func(t *Tally) { o.Tally = *t })
	h.mu.Lock()
	o.Calls, o.Trace = h.calls, h.trace
	h.mu.Unlock()
	return o
}

// pause waits, and reports whether the faults are still going on.
func (h *history) pause(d time.Duration) bool { return wait.Sleep(h.storm, d) == nil }
