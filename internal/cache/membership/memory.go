package membership

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Memory is the membership of a single process, whose sessions end only when
// they leave.
type Memory struct {
	Latest
	lock sync.Mutex
	acks map[uint64]int64
}

// NewMemory returns a membership without members.
func NewMemory() *Memory {
	m := &Memory{acks: map[uint64]int64{}}
	m.Offer(1, nil)
	return m
}

// Read implements Registry.
func (m *Memory) Read(context.Context) (*View, error) { return m.Last(), nil }

// Close implements Registry.
func (m *Memory) Close() {}

// Join implements Registry.
func (m *Memory) Join(_ context.Context, member Member) (Session, error) {
	m.lock.Lock()
	defer m.lock.Unlock()
	view := m.Last()
	m.acks[member.Incarnation] = 0
	m.Offer(view.Epoch+1, append(slices.Clone(view.Members), member))
	return memorySession{m, member.Incarnation}, nil
}

type memorySession struct {
	*Memory
	incarnation uint64
}

func (s memorySession) Timeout() time.Duration { return time.Hour }

func (s memorySession) Prove(context.Context) error {
	s.lock.Lock()
	defer s.lock.Unlock()
	if _, present := s.acks[s.incarnation]; !present {
		return ErrExpired
	}
	return nil
}

func (s memorySession) Ack(_ context.Context, epoch int64) error {
	s.lock.Lock()
	defer s.lock.Unlock()
	if _, present := s.acks[s.incarnation]; !present {
		return ErrExpired
	}
	s.acks[s.incarnation] = epoch
	return nil
}

func (s memorySession) Agreed(_ context.Context, v *View) (bool, error) {
	s.lock.Lock()
	defer s.lock.Unlock()
	return !slices.ContainsFunc(v.Members, func(m Member) bool { return s.acks[m.Incarnation] != v.Epoch }), nil
}

func (s memorySession) Leave() {
	s.lock.Lock()
	defer s.lock.Unlock()
	if _, present := s.acks[s.incarnation]; !present {
		return
	}
	delete(s.acks, s.incarnation)
	view := s.Last()
	s.Offer(view.Epoch+1, slices.DeleteFunc(slices.Clone(view.Members), func(m Member) bool { return m.Incarnation == s.incarnation }))
}
