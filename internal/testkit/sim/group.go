package sim

import "sync"

// group is a sync.WaitGroup that may gain members while somebody waits for it, as when
// a write that was given up lands late and its edit sets out.
type group struct {
	mu      sync.Mutex
	members int
	// empty is closed when the last member ends.
	empty chan struct{}
}

// Go runs a member.
func (g *group) Go(member func()) {
	g.mu.Lock()
	defer g.mu.Unlock()

	if g.members == 0 {
		g.empty = make(chan struct{})
	}
	g.members++

	go func() {
		defer g.leave()
		member()
	}()
}

func (g *group) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()

	g.members--
	if g.members == 0 {
		close(g.empty)
	}
}

// Wait returns once the group has been empty.
func (g *group) Wait() {
	g.mu.Lock()
	empty := g.empty
	g.mu.Unlock()

	if empty != nil {
		<-empty
	}
}
