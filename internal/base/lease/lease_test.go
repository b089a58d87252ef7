package lease

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
)

// stepped returns t with its wall clock moved and its monotonic clock as it was,
// which is what a suspended machine or a clock being set leaves behind.
func stepped(t time.Time, wall time.Duration) time.Time {
	type clocks struct {
		wall      uint64
		monotonic int64
	}
	moved := t.Add(wall)
	(*clocks)(unsafe.Pointer(&moved)).monotonic = (*clocks)(unsafe.Pointer(&t)).monotonic
	return moved
}

func TestHoldsNeedsBothClocks(t *testing.T) {
	now := time.Now()
	end := now.Add(time.Second)
	if suspended := stepped(now, time.Hour); !suspended.Equal(now) || suspended.Unix() == now.Unix() {
		t.Fatal("time.Time has changed its layout")
	}
	for name, test := range map[string]struct {
		now  time.Time
		want bool
	}{
		"early":          {now, true},
		"at the end":     {end, false},
		"suspended":      {stepped(now, time.Hour), false},
		"clock set back": {stepped(end, -time.Hour), false},
	} {
		if got := Holds(test.now, end); got != test.want {
			t.Errorf("%s: Holds = %v", name, got)
		}
	}
}

func TestGrantorOutlastsASlowClock(t *testing.T) {
	if got := Outlast(time.Second); got < 1010*time.Millisecond {
		t.Errorf("Outlast(1s) = %v, too little for a clock that loses 1%%", got)
	}
}

func TestBackoffDoublesWithJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for attempt, most := range map[int]time.Duration{0: time.Millisecond, 3: 8 * time.Millisecond, 1000: time.Second} {
			seen := map[time.Duration]bool{}
			for range 100 {
				time.Sleep(time.Nanosecond)
				pause := Backoff(attempt, time.Second)
				if seen[pause] = true; pause < most/2 || pause > most {
					t.Fatalf("Backoff(%d) = %v; want %v to %v", attempt, pause, most/2, most)
				}
			}
			if len(seen) < 90 {
				t.Errorf("Backoff(%d) gave only %d different pauses", attempt, len(seen))
			}
		}
	})
}

func TestSleepEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		began := time.Now()
		if err := Sleep(ctx, time.Hour); !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != time.Second {
			t.Errorf("Sleep = %v after %v", err, time.Since(began))
		}
	})
}
