package sim

import (
	"time"

	"github.com/hibase-db/hibase/internal/sets"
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
	{"kill a node", func(h *history, d *dice) { h.cycle(pick(d, h.servers...), (*Process).Kill, outage(d)) }},
	{"stop or add a node", func(h *history, d *dice) { h.cycle(pick(d, h.servers...), (*Process).Stop, outage(d)/3) }},
	{"add a node", func(h *history, _ *dice) { h.cycle(h.servers[h.nodes], (*Process).Stop, 0) }},
	{"freeze a node", toNode(func(p *Program, _ *Redis, d *dice) { p.Freeze(outage(d)) })},
	{"cut a node from ZooKeeper", toNode(func(p *Program, _ *Redis, d *dice) { p.Cut(ZooKeeper, outage(d)) })},
	{"cut a node and a client from ZooKeeper", func(h *history, d *dice) {
		for _, p := range []*Program{anyOf(d, h.servers), anyOf(d, h.clients)} {
			if p != nil {
				p.Cut(ZooKeeper, SessionTimeout+outage(d))
			}
		}
	}},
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

func (h *history) makeMischief(d *dice) {
	for len(h.mischiefs) > 0 && h.pause(time.Duration(2*d.fraction()*float64(h.mischiefEvery))) {
		m, own := pick(d, h.mischiefs...), &dice{d.next()}
		h.Logf("mischief: %s", m.name)
		h.count(func(t *Tally) { t.Mischiefs++ })
		h.actors.Go(func() { m.do(h, own) })
	}
}
