package sim

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

func TestCallersOfTheStoreShareCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers, hasty, bad = 20, 3, 4
		w := NewWorld(1)
		defer w.Close()

		s := w.NewProcess("p").Store()
		if err := s.CreateTable(t.Context(), store.TableSpec{Name: "t", Families: []store.Family{{Name: "d"}}}); err != nil {
			t.Fatal(err)
		}

		var log strings.Builder
		w.Log = &log
		var running sync.WaitGroup
		for i := range callers {
			running.Go(func() {
				m := store.Mutation{Table: "t", Key: []byte{byte(i)}, Puts: []store.Cell{{Family: []byte("d")}}}
				limit := time.Minute
				want := store.Applied
				var wantErr error
				switch i {
				case hasty:
					time.Sleep(20 * time.Microsecond) // by when another is in flight
					limit = 25 * time.Microsecond
					want = store.Refused
					wantErr = context.DeadlineExceeded
				case bad:
					m.Puts[0].Family = []byte("missing")
					want = store.Refused
					wantErr = store.ErrNoFamily
				}

				ctx, cancel := context.WithTimeout(t.Context(), limit)
				defer cancel()
				if got, err := s.Mutate(ctx, []store.Mutation{m}); got[0] != want || !errors.Is(err, wantErr) {
					t.Errorf("caller %d got %v, %v", i, got, err)
				}
			})
		}
		running.Wait()

		if calls := strings.Count(log.String(), "store.Mutate"); calls != 2 {
			t.Errorf("%d callers made %d calls, want the first one's and one more", callers, calls)
		}
	})
}
