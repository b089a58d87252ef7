package sim

import (
	"fmt"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/engine"
)

// machine runs one program at a time, under one name and one wrong clock.
type machine struct {
	name   string
	server bool
	skew   time.Duration

	mu      sync.Mutex
	program *Program
	// busy is set while the program is being stopped or started.
	busy bool
}

// running returns the machine's program, or nil while it is down.
func (m *machine) running() *Program {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.busy || m.program == nil || m.program.Dead() {
		return nil
	}
	return m.program
}

func (h *history) addMachines(d *dice, kind string, count int) (machines []*machine) {
	for i := range count {
		machines = append(machines, &machine{
			name: fmt.Sprintf("%s-%d", kind, i+1), server: kind == "node", skew: pick(d, -time.Hour, 0, 0, time.Hour),
		})
	}
	return machines
}

// cycle ends the machine's program with end, if it has one, and starts another
// after a pause. It does nothing to a machine that is being cycled.
func (h *history) cycle(m *machine, end func(*Process), pause time.Duration) {
	m.mu.Lock()
	old, busy := m.program, m.busy
	m.busy = true
	m.mu.Unlock()

	if busy {
		return
	}
	if old != nil {
		end(old.Process)
		h.countDiskHits(old)
	}

	h.pause(pause)
	program, err := h.start(m)
	for err != nil {
		time.Sleep(100 * time.Millisecond)
		program, err = h.start(m)
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	m.program, m.busy = program, false
}

func (h *history) start(m *machine) (*Program, error) {
	h.Logf("%s starts", m.name)
	config := engine.Config{Clock: func() time.Time { return time.Now().Add(m.skew) }}
	if m.server {
		return h.StartServer(m.name, config, node.Config{Policy: h.policy, KeepHeat: true}, h.diskBytes)
	}
	config.LocalBytes = h.localBytes
	return h.StartClient(m.name, config)
}

func (h *history) countDiskHits(p *Program) {
	if p.Node != nil {
		status, _ := p.Node.Status(served, 0)
		h.count(func(t *Tally) { t.DiskHits += status.DiskHits })
	}
}

// anyOf returns a program that is running on one of the machines, or nil.
func anyOf(d *dice, machines []*machine) *Program {
	for i, first := 0, d.below(len(machines)); i < len(machines); i++ {
		if p := machines[(first+i)%len(machines)].running(); p != nil {
			return p
		}
	}
	return nil
}
