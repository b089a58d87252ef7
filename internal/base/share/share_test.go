package share

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

// server takes a second for each call, and records when each began.
type server struct {
	Queue[int]
	calls     []string
	cancelled int
}

func newServer(limit int, patience time.Duration) *server {
	s := &server{}
	began := time.Now()
	s.Limit, s.Patience = limit, patience
	s.Send = func(ctx context.Context, requests []int) {
		s.mu.Lock()
		s.calls = append(s.calls, fmt.Sprint(time.Since(began), requests))
		s.mu.Unlock()

		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			s.mu.Lock()
			s.cancelled++
			s.mu.Unlock()
		}
	}
	return s
}

func (s *server) ask(ctx context.Context, request int) chan error {
	answer := make(chan error, 1)
	go func() { answer <- s.Do(ctx, request, 1) }()
	synctest.Wait()
	return answer
}

func (s *server) expect(t *testing.T, calls string, cancelled int) {
	t.Helper()
	time.Sleep(time.Minute)
	s.mu.Lock()
	defer s.mu.Unlock()
	if got := fmt.Sprint(s.calls); got != calls || s.cancelled != cancelled || s.busy {
		t.Errorf("calls %s with %d cancelled, busy %v; want %s with %d", got, s.cancelled, s.busy, calls, cancelled)
	}
}

func TestRequestsGatherBehindACall(t *testing.T) {
	for _, c := range []struct {
		limit    int
		patience time.Duration
		calls    string
	}{
		{0, 0, "[0s [0] 1s [1 2 3]]"},
		{2, 0, "[0s [0] 1s [1 2] 2s [3]]"},
		{2, time.Millisecond, "[0s [0] 1ms [1 2] 2ms [3]]"},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newServer(c.limit, c.patience)
			for i := range 4 {
				s.ask(t.Context(), i)
			}
			s.expect(t, c.calls, 0)
		})
	}
}

func TestACancelTouchesNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(0, 0)
		early, cancelEarly := context.WithTimeout(t.Context(), 500*time.Millisecond)
		defer cancelEarly()
		late, cancelLate := context.WithTimeout(t.Context(), 1500*time.Millisecond)
		defer cancelLate()

		s.ask(t.Context(), 0)
		unsent := s.ask(early, 1)
		sent := s.ask(late, 2)
		patient := s.ask(t.Context(), 3)

		if err := <-unsent; !errors.Is(err, ErrNotSent) || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the request that was not sent: %v", err)
		}
		if err := <-sent; errors.Is(err, ErrNotSent) || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the request that was sent: %v", err)
		}
		if err := <-patient; err != nil {
			t.Error(err)
		}
		s.expect(t, "[0s [0] 1s [2 3]]", 0)
	})
}

func TestACallEndsWithItsLastCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(0, 0)
		ctx, cancel := context.WithTimeout(t.Context(), 1500*time.Millisecond)
		defer cancel()

		s.ask(t.Context(), 0)
		s.ask(ctx, 1)
		s.ask(ctx, 2)
		s.expect(t, "[0s [0] 1s [1 2]]", 1)
	})
}
