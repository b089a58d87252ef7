package sim

import (
	"context"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
)

// Process is a program on a machine of its own.
type Process struct {
	Name  string
	world *World
	// life ends when the process dies.
	life   context.Context
	die    context.CancelFunc
	shared sharedCalls

	mu   sync.Mutex
	thaw time.Time
	// cutUntil holds when each service can be reached again.
	cutUntil map[string]time.Time
	// node answers the process's RPCs, if it is one.
	node noderpc.Node
	// exits end the process's goroutines, last first.
	exits []func()
}

// NewProcess returns a process that runs nothing yet.
func (w *World) NewProcess(name string) *Process {
	p := &Process{Name: name, world: w, cutUntil: map[string]time.Time{}}
	p.life, p.die = context.WithCancel(w.ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.processes = append(w.processes, p)
	return p
}

// OnExit adds to what Stop does, or does it now if that is too late.
func (p *Process) OnExit(exit func()) {
	p.mu.Lock()
	late := p.Dead()
	if !late {
		p.exits = append(p.exits, exit)
	}
	p.mu.Unlock()
	if late {
		exit()
	}
}

// Stop ends the process cleanly.
func (p *Process) Stop() {
	p.mu.Lock()
	exits := p.exits
	p.exits = nil
	p.mu.Unlock()
	for i := len(exits) - 1; i >= 0; i-- {
		exits[i]()
	}
	p.die()
}

// Kill ends the process at once. What it has sent may still arrive.
func (p *Process) Kill() {
	p.mu.Lock()
	p.die()
	p.mu.Unlock()
	p.world.running.Go(p.Stop)
}

// Dead reports whether the process has ended.
func (p *Process) Dead() bool { return p.life.Err() != nil }

// Freeze stops the process for d, as SIGSTOP does.
func (p *Process) Freeze(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.thaw = time.Now().Add(d)
}

// Cut loses the process's calls to a service for d. A service is Store,
// ZooKeeper, or the name of a node or a Redis.
func (p *Process) Cut(service string, d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cutUntil[service] = time.Now().Add(d)
}

func (p *Process) cutFor(service string) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if until, cut := p.cutUntil[service]; cut {
		return time.Until(until)
	}
	return 0
}

// frozenSince reports whether the process has been frozen at any time since then.
func (p *Process) frozenSince(then time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.thaw.After(then)
}

// awake waits out a freeze, and reports whether the process is alive. The dice
// decide the order in which goroutines wake.
func (p *Process) awake(d *dice) bool {
	for !p.Dead() {
		p.mu.Lock()
		thaw := p.thaw
		p.mu.Unlock()
		if !time.Now().Before(thaw) {
			return true
		}
		_ = wait.Sleep(p.life, time.Until(thaw)+d.between(time.Microsecond, time.Millisecond))
	}

	return false
}
