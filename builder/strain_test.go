package builder

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store"
)

var errThrottled = errors.New("the server is throttling")

// throttled retries a write of more rows than it allows, as a client does, until it gives up.
type throttled struct {
	store.Store
	allowed atomic.Int64
}

func (s *throttled) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	for try := 0; mutations[0].Table == "by_v" && int64(len(mutations)) > s.allowed.Load(); try++ {
		if try == 0 {
			defer store.ReportWait(ctx, nil)
		}
		store.ReportWait(ctx, errThrottled)
		if try == 180 || wait.Sleep(ctx, time.Second/2) != nil {
			return make([]store.Outcome, len(mutations)), errThrottled
		}
	}
	return s.Store.Mutate(ctx, mutations)
}

func TestThrottledBuildSaysSoAndFinishes(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		f := newFixture(t, v, 1500)
		f.store.SetScanBatch(1000)
		slow := &throttled{Store: f.store}
		slow.allowed.Store(300)
		f.Writer.Store = slow
		ended := make(chan error, 1)
		go func() {
			_, err := f.Build.Run(t.Context(), Options{})
			ended <- err
		}()

		time.Sleep(10 * time.Second)
		if p, err := f.Progress(t.Context()); err != nil || p.Waiting != errThrottled.Error() || p.Splits != 3 {
			t.Errorf("while throttled: %+v, %v", p, err)
		}

		f.check(<-ended)
		if p, err := f.Progress(t.Context()); err != nil || p.Waiting != "" || p.Rows != 1500 {
			t.Errorf("afterwards: %+v, %v", p, err)
		}
		f.expectBuilt()
	})
}

func TestBuildGivesUpOnAServerThatTakesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, variant{}, 100)
		f.Writer.Store = &throttled{Store: f.store}
		started := time.Now()
		if _, err := f.Build.Run(t.Context(), Options{}); !errors.Is(err, errThrottled) || time.Since(started) > 200*time.Second {
			t.Errorf("ended after %v with %v", time.Since(started), err)
		}
	})
}

func TestStrain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStrain()
		expect := func(want int, waiting string) {
			t.Helper()
			if rows, _ := s.state(); rows != want || !strings.HasPrefix(s.waiting(), waiting) || (waiting == "" && s.waiting() != "") {
				t.Errorf("batches of %d, waiting for %q; want %d and %q", rows, s.waiting(), want, waiting)
			}
		}

		s.heldUp(errThrottled)
		s.heldUp(errThrottled)
		s.heldUp(nil)
		expect(batchRows/2, errThrottled.Error())

		sent := time.Now()
		time.Sleep(slowBatch)
		expect(batchRows/2, "no batch has finished for 10s")
		s.landed(sent)
		expect(batchRows/4, "")

		time.Sleep(quickBatch)
		for range 7 {
			s.landed(time.Now())
		}
		expect(batchRows, "")
	})
}
