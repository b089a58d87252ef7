package admission

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

// newBudget has room for 64 small statements, 6 streams and 2 sorts.
func newBudget() *Budget {
	return NewBudget(Config{Total: 64 * mib, Sort: 16 * mib, Patience: time.Minute})
}

func enter(t *testing.T, b *Budget, textBytes int64) *Ticket {
	t.Helper()
	ticket, err := b.Enter(t.Context(), textBytes)
	if err != nil {
		t.Fatal(err)
	}
	return ticket
}

func sorting(t *testing.T, b *Budget) *Ticket {
	t.Helper()
	ticket := enter(t, b, 0)
	if _, err := ticket.Hold(t.Context(), 3*mib); err != nil {
		t.Fatal(err)
	}
	return ticket
}

func TestManySortsTakeTurnsWithinTheBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		start := time.Now()
		var sorts sync.WaitGroup
		for range 100 {
			sorts.Go(func() {
				defer sorting(t, b).Release()
				time.Sleep(time.Second)
			})
		}

		sorts.Wait()
		if took := time.Since(start); took != 50*time.Second || b.Usage() != (Usage{Total: 64 * mib}) {
			t.Errorf("100 sorts of a second, two at a time, took %v and left %+v", took, b.Usage())
		}
	})
}

func TestAStatementWaitsAndIsThenRefusedWhileSmallOnesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		sorting(t, b)
		sorting(t, b)

		start := time.Now()
		late := enter(t, b, 0)
		ended := make(chan error)
		go func() {
			_, err := late.Hold(t.Context(), 3*mib)
			ended <- err
		}()
		synctest.Wait()

		_, err := enter(t, b, 100).Hold(t.Context(), mib)
		if err != nil || time.Since(start) > 0 || b.Usage().Waiting != 1 {
			t.Errorf("a small sort got %v after %v, with %+v", err, time.Since(start), b.Usage())
		}
		if err := <-ended; !errors.Is(err, ErrFull) || time.Since(start) != time.Minute || b.Usage().Refused != 1 {
			t.Errorf("the third large sort got %v after %v, with %+v", err, time.Since(start), b.Usage())
		}
	})
}

func TestFinishedSortsKeepOnlyWhatTheyHold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		for range 5 {
			sorting(t, b).Shrink(3 * mib)
		}
		if got, want := b.Usage().Reserved, int64(5*(Small+streamShare+3*mib)); got != want {
			t.Errorf("%d bytes are reserved, want %d", got, want)
		}
	})
}

func TestLongTextsQueueApartFromShortOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		first := enter(t, b, 4*mib)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := b.Enter(ctx, 4*mib); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, ErrFull) {
			t.Errorf("a second long text, whose own deadline came first, got %v", err)
		}

		enter(t, b, 100).Release()
		first.Release()
		first.Release()
		if err := first.Stream(t.Context()); err != nil || b.Usage().Reserved != 0 {
			t.Errorf("after every release: %v, %+v", err, b.Usage())
		}
	})
}

func TestAFullQueueRefusesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		var all sync.WaitGroup
		defer all.Wait()
		for range 64 + mostWaiting {
			all.Go(func() { _, _ = b.Enter(t.Context(), 0) })
		}
		synctest.Wait()

		start := time.Now()
		if _, err := b.Enter(t.Context(), 0); !errors.Is(err, ErrFull) || time.Since(start) > 0 {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}
