package node

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// queue holds the changes on their way to the set store. One batch is in flight at a
// time, so that a put can never overtake the delete that followed it.
type queue struct {
	filling, flying *batch
}

type batch struct {
	changes []setstore.Change
	// latest holds the last of the changes to each set.
	latest map[string]sets.Packed
	// takes are fills from the set store or the disk, made before the changes delete
	// their sets.
	takes []*fill
	// spills are evicted sets to copy to disk before the changes delete them.
	spills map[string]bool
	// done is closed once the changes have been made, and never if they fail.
	done chan struct{}
}

func (q *queue) open() *batch {
	if q.filling == nil {
		q.filling = &batch{latest: map[string]sets.Packed{}, done: make(chan struct{})}
	}
	return q.filling
}

// tail returns the batch after which the set store has caught up, or nil if it has.
func (q *queue) tail() *batch {
	if q.filling != nil {
		return q.filling
	}
	return q.flying
}

// spill marks a set for the disk, unless the set store's copy is about to change.
func (q *queue) spill(id string) {
	b := q.open()
	if _, changing := b.latest[id]; changing {
		return
	}
	if b.spills == nil {
		b.spills = map[string]bool{}
	}
	b.spills[id] = true
}

func (q *queue) cancelSpill(id string) {
	for _, b := range []*batch{q.filling, q.flying} {
		if b != nil {
			delete(b.spills, id)
		}
	}
}

func (s *incarnation) enqueue(id string, block sets.Packed) {
	b := s.queue.open()
	b.changes = append(b.changes, setstore.Change{ID: id, Block: block})
	b.latest[id] = block
	wait.Signal(s.wakeQueue)
}

func (s *incarnation) applyQueue() {
	for wait.For(s.ctx, s.wakeQueue) == nil {
		s.mu.Lock()
		b := s.queue.filling
		s.queue = queue{flying: b}
		s.mu.Unlock()

		if b == nil {
			continue
		}

		s.spillToDisk(b)
		err := s.apply(b)
		if err != nil && !errors.Is(err, setstore.ErrFull) {
			s.fail(err)
			return
		}

		s.mu.Lock()
		s.queue.flying = nil
		if err != nil {
			s.shrink()
		}
		s.mu.Unlock()
		close(b.done)
	}
}

// apply completes a batch's takes, and makes its changes.
func (s *incarnation) apply(b *batch) error {
	var ids []string
	var stored []*fill
	for _, f := range b.takes {
		if f.onDisk {
			f.block = s.fromDisk(f.id)
		} else {
			ids = append(ids, f.id)
			stored = append(stored, f)
		}
	}

	// A call to the set store is never abandoned: its outcome must be known.
	blocks, err := setstore.Exchange(context.WithoutCancel(s.ctx), s.setStore, ids, b.changes)
	for i, block := range blocks {
		stored[i].block = block
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	for _, f := range b.takes {
		if f.onDisk {
			s.node.Disk.Remove(f.id)
		}
		f.rows = noderpc.Hit
		s.land(f)
	}
	return err
}

func (s *incarnation) spillToDisk(b *batch) {
	s.mu.Lock()
	ids := slices.Sorted(maps.Keys(b.spills))
	s.mu.Unlock()

	if len(ids) == 0 {
		return
	}

	blocks, _ := s.setStore.Get(s.ctx, ids) // a failure costs only hits
	s.mu.Lock()
	defer s.mu.Unlock()

	for i, block := range blocks {
		if block != nil && b.spills[ids[i]] && s.owns(ids[i]) {
			s.node.Disk.Put(ids[i], block)
		}
	}
}

// shrink makes room in a set store that is fuller than the budget says. The budget
// creeps back in tidy. The caller holds mu.
func (s *incarnation) shrink() {
	s.capacity = max(s.policy.Used()*3/4, s.node.Policy.Capacity/256, 1)
	s.policy.SetCapacity(s.capacity)
}
