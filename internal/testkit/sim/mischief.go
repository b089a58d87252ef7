package sim

import (
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/data/sets"
)

// mischief is a fault that befalls a process or a server. It may take its time.
type mischief struct {
	name string
	do   func(h *history, d *dice)
}

// outage is about as often shorter than a lease as longer than a session.
func outage(d *dice) time.Duration { return d.between(300*time.Millisecond, 3*SessionTimeout) }

func toClient(do func(p *Program, h *history, d *dice)) func(*history, *dice) {
	return func(h *history, d *dice) {
		if p := anyOf(d, h.clients); p != nil {
			do(p, h, d)
		}
	}
}

func toNode(do func(p *Program, r *Redis, d *dice)) func(*history, *dice) {
	return func(h *history, d *dice) {
		if p := anyOf(d, h.servers); p != nil {
			do(p, h.Redis(RedisOf(p.Name)), d)
		}
	}
}

// toSome does something to about half of the programs that run.
func (h *history) toSome(d *dice, do func(*Program)) {
	for _, m := range slices.Concat(h.clients, h.servers) {
		if p := m.running(); p != nil && d.chance(0.5) {
			do(p)
		}
	}
}

var mischiefs = []mischief{
	{"kill a client", func(h *history, d *dice) { h.cycle(pick(d, h.clients...), (*Process).Kill, outage(d)/10) }},
	{"freeze a client", toClient(func(p *Program, _ *history, d *dice) { p.Freeze(outage(d)) })},
	{"cut a client from ZooKeeper", toClient(func(p *Program, _ *history, d *dice) { p.Cut(ZooKeeper, 2*outage(d)) })},
	{"cut a client from a node", toClient(func(p *Program, h *history, d *dice) { p.Cut(pick(d, h.servers...).name, outage(d)) })},
	{"cut a client from the store", toClient(func(p *Program, h *history, d *dice) {
		if !h.setting.weather.SpareStore {
			p.Cut(Store, outage(d))
		}
	})},
	{"lose the catalog's region server", loseCatalog},
	{"kill a node", func(h *history, d *dice) { h.cycle(pick(d, h.servers...), (*Process).Kill, outage(d)) }},
	{"stop or add a node", func(h *history, d *dice) { h.cycle(pick(d, h.servers...), (*Process).Stop, outage(d)/3) }},
	{"change the ring while some cannot hear", func(h *history, d *dice) {
		if p := anyOf(d, h.clients); p != nil {
			p.Cut(ZooKeeper, outage(d))
			if d.chance(0.5) {
				p.Cut(pick(d, h.servers...).name, outage(d))
			}
		}
		if p := anyOf(d, h.servers); p != nil && d.chance(0.5) {
			p.Cut(ZooKeeper, SessionTimeout/2)
		}
		h.cycle(pick(d, h.servers[h.nodes], pick(d, h.servers...)), (*Process).Stop, pick(d, 0, time.Second))
	}},
	{"freeze a node", toNode(func(p *Program, _ *Redis, d *dice) { p.Freeze(outage(d)) })},
	{"cut a node from ZooKeeper", toNode(func(p *Program, _ *Redis, d *dice) { p.Cut(ZooKeeper, outage(d)) })},
	{"cut a client from ZooKeeper, and freeze or cut a node", func(h *history, d *dice) {
		client := anyOf(d, h.clients)
		node := anyOf(d, h.servers)
		if client != nil && node != nil {
			client.Cut(ZooKeeper, 2*SessionTimeout+outage(d))
			node.Cut(ZooKeeper, SessionTimeout+outage(d))
			if d.chance(0.5) {
				node.Freeze(SessionTimeout + outage(d)/3)
			}
		}
	}},
	{"clear ZooKeeper", func(h *history, d *dice) {
		// Whoever is cut off goes on in the old ring.
		h.toSome(d, func(p *Program) { p.Cut(ZooKeeper, outage(d)) })
		h.ClearZooKeeper()
	}},
	{"depose ZooKeeper's leader", func(h *history, d *dice) {
		lasts := outage(d)
		h.toSome(d, func(p *Program) { p.Strand(lasts) })
	}},
	{"stop every node, and depose ZooKeeper's leader before they are back", func(h *history, d *dice) {
		for _, m := range h.servers[:h.nodes] {
			h.actors.Go(func() { h.cycle(m, (*Process).Stop, time.Second) })
		}
		if p := anyOf(d, h.clients); p != nil && h.pause(900*time.Millisecond) {
			p.Strand(2*time.Second + outage(d))
		}
	}},
	{"make a Redis a replica", toNode(func(_ *Program, r *Redis, d *dice) { r.Demote(outage(d)) })},
	{"cut a node from its Redis", toNode(func(p *Program, r *Redis, d *dice) { p.Cut(r.Name, outage(d)) })},
	{"freeze a Redis", toNode(func(_ *Program, r *Redis, d *dice) { r.Freeze(outage(d)) })},
	{"flush a Redis", toNode(func(_ *Program, r *Redis, _ *dice) { r.Flush() })},
	{"fill a Redis", toNode(func(_ *Program, r *Redis, d *dice) { r.Fill(outage(d)) })},
	{"restart a Redis from a snapshot", toNode(func(_ *Program, r *Redis, d *dice) {
		r.Save()
		time.Sleep(outage(d) / 3)
		r.Restart()
	})},
	{"damage a Redis", func(h *history, d *dice) {
		h.damaged.Store(true)
		h.Redis(RedisOf(pick(d, h.servers...).name)).Rewrite(func(_ string, block sets.Packed) sets.Packed { return block[len(block)/2:] })
	}},
	{"compact", func(h *history, _ *dice) { h.Data.Compact() }},
}

// makeMischief strikes in bursts, and has writes fall into the gaps that they open.
func (h *history) makeMischief(d *dice) {
	for len(h.mischiefs) > 0 && h.pause(time.Duration(2*d.fraction()*float64(h.mischiefEvery))) {
		for range pick(d, 1, 1, 2, 3) {
			m := pick(d, h.mischiefs...)
			own := &dice{d.next()}
			h.Logf("mischief: %s", m.name)
			h.count(func(t *Tally) { t.Mischiefs++ })
			h.actors.Go(func() { m.do(h, own) })
			if !h.pause(d.between(time.Millisecond, 50*time.Millisecond)) {
				return // a cut made now would outlast the healing
			}
		}

		h.writeAfter(d, d.between(time.Millisecond, 500*time.Millisecond))
		h.writeAfter(d, d.between(500*time.Millisecond, 2*SessionTimeout))
	}
}
