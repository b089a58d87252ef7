package node

import (
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
)

const (
	// resolveAfter fills have found a set pending, about three seconds, the write
	// that left it so is taken for dead.
	resolveAfter = 9
	maxRetries   = 12
	// refillBatch and warmingRate keep refills from crowding out queries.
	refillBatch = 1 << 20
	warmingRate = 32 << 20

	tidyPeriod = 2 * time.Second
)

// refill reads again the resident sets that were written to, or are still
// pending, and prefetches those whose heat was inherited.
func (s *incarnation) refill() {
	timer := time.NewTimer(0)
	defer timer.Stop()

	var warmFrom time.Time
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.wakeRefill:
		case <-timer.C:
		}

		s.mu.Lock()
		ids, stuck, next := s.takeDue()
		if len(s.warming) > 0 && s.owns() {
			if now := time.Now(); !now.Before(warmFrom) {
				warm, size := s.takeWarming()
				ids = append(ids, warm...)
				warmFrom = now.Add(time.Duration(size) * time.Second / warmingRate)
			}
			next = min(next, time.Until(warmFrom))
		}
		s.mu.Unlock()

		timer.Reset(next)
		for _, id := range stuck {
			s.resolvePending(id)
		}
		s.readAgain(ids)
	}
}

// takeDue returns the sets to read now, those of them to resolve first, and how
// long until the next is due.
func (s *incarnation) takeDue() (ids, stuck []string, next time.Duration) {
	now := time.Now()
	size := int64(0)
	next = time.Second
	if !s.owns() {
		return nil, nil, next
	}

	for id, when := range s.due {
		st := s.sets[id]
		if st != nil && (when.After(now) || size > refillBatch) {
			next = min(next, when.Sub(now))
			continue
		}

		delete(s.due, id)
		if st == nil {
			continue
		}

		ids = append(ids, id)
		size += st.size
		if st.retries >= resolveAfter {
			stuck = append(stuck, id)
		}
	}
	slices.Sort(stuck)
	return ids, stuck, next
}

func (s *incarnation) takeWarming() (ids []string, size int64) {
	for len(s.warming) > 0 && size < refillBatch {
		id := s.warming[0]
		s.warming = s.warming[1:]
		if st := s.sets[id]; st != nil && !st.stored && st.block == nil {
			ids = append(ids, id)
			size += st.size
		}
	}
	return ids, size
}

func (s *incarnation) resolvePending(id string) {
	ctx, cancel := context.WithTimeout(s.ctx, fillTimeout)
	defer cancel()
	if err := s.node.Indexes.ResolvePending(ctx, id); err != nil && s.ctx.Err() == nil {
		s.node.Logger.Warn("pending entries not resolved", "cause", err)
	}
}

func (s *incarnation) readAgain(ids []string) {
	var fills []*fill
	s.mu.Lock()
	for _, id := range ids {
		if st := s.sets[id]; st != nil && st.fill == nil && s.policy.Contains(id) && s.owns(id) {
			fills = append(fills, s.begin(st, false))
		}
	}
	s.mu.Unlock()
	s.read(fills)
}

// tidy does what can wait: it drops the sets of indexes and layouts that are
// gone, forgets absent holders, regains lost budget and saves heat.
func (s *incarnation) tidy() {
	var saved time.Time
	var savedAt int64
	for wait.Sleep(s.ctx, tidyPeriod) == nil {
		s.mu.Lock()
		s.forgetAbsentHolders()
		s.regrow()
		resident := s.policy.Len()
		s.mu.Unlock()

		// Both jobs walk every set, so a large cache does them less often.
		pause := time.Duration(resident) * time.Millisecond / 4
		if time.Since(saved) < pause {
			continue
		}

		saved = time.Now()
		s.dropUnused()
		if traffic := s.node.traffic(); traffic != savedAt {
			s.saveHeat()
			savedAt = traffic
		}
	}
}

func (s *incarnation) regrow() {
	full := s.node.Policy.Capacity
	if room := s.setStore.Room(); room > 0 {
		full = min(full, room)
	}
	if s.capacity < full {
		s.capacity = min(full, s.capacity+max(s.capacity/4, full/64, 1))
		s.policy.SetCapacity(s.capacity)
	}
}

func (s *incarnation) dropUnused() {
	s.mu.Lock()
	ids := s.known(func(string) bool { return true })
	s.mu.Unlock()

	ctx, cancel := context.WithTimeout(s.ctx, fillTimeout)
	defer cancel()

	unused := map[string]bool{}
	for _, id := range ids {
		if !s.node.Indexes.InUse(ctx, id) {
			unused[id] = true
		}
	}

	if len(unused) > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.release(func(id string) bool { return unused[id] })
	}
}
