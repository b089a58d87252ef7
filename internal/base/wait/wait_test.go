package wait

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestBackoffDoublesWithJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for attempt, most := range map[int]time.Duration{0: time.Millisecond, 3: 8 * time.Millisecond, 1000: time.Second} {
			seen := map[time.Duration]bool{}
			for range 100 {
				time.Sleep(time.Nanosecond)
				pause := Backoff(attempt, time.Second)
				seen[pause] = true
				if pause < most/2 || pause > most {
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
