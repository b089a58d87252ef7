package setstore

import (
	"context"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/data/sets"
)

// Memory is a set store in this process. Its zero value is empty and has no lease.
type Memory struct {
	mu     sync.RWMutex
	blocks map[string]sets.Packed
	until  time.Time
}

// Get implements Reader.
func (m *Memory) Get(_ context.Context, ids []string) ([]sets.Packed, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()

	if !time.Now().Before(m.until) {
		return nil, ErrNoLease
	}

	blocks := make([]sets.Packed, len(ids))
	for i, id := range ids {
		blocks[i] = m.blocks[id]
	}
	return blocks, nil
}

// Apply implements Store.
func (m *Memory) Apply(_ context.Context, changes []Change) error {
	m.mu.Lock()
	defer m.mu.Unlock()

	if m.blocks == nil {
		m.blocks = map[string]sets.Packed{}
	}

	for _, c := range changes {
		if c.Block == nil {
			delete(m.blocks, c.ID)
		} else {
			m.blocks[c.ID] = c.Block
		}
	}
	return nil
}

// Holds implements Store.
func (m *Memory) Holds(_ context.Context, id string) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.blocks[id] != nil
}

// Lease implements Store.
func (m *Memory) Lease(_ context.Context, until time.Time) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.until = until
	return nil
}

// Now implements Store.
func (m *Memory) Now(context.Context) (time.Time, error) { return time.Now(), nil }

// Sweep implements Store; a Memory serves one incarnation, so there is nothing to do.
func (m *Memory) Sweep(context.Context) error { return nil }

// Identity implements Store.
func (m *Memory) Identity() (address, run string) { return "", "" }

// Room implements Store.
func (m *Memory) Room() int64 { return 0 }

// Close implements Reader.
func (m *Memory) Close() {}
