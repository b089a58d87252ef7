package feed

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

func (w *world) expectWarning(t *schema.Table, want string) {
	w.t.Helper()
	warnings, err := w.feed.Examine(w.t.Context(), t)
	w.check(err)
	if got := fmt.Sprint(warnings); !strings.Contains(got, want) || (want == "" && len(warnings) > 0) {
		w.t.Errorf("warnings %s, want %q", got, want)
	}
}

func (w *world) repair(t *schema.Table) {
	w.t.Helper()
	repaired, err := w.feed.BeginRepair(w.t.Context(), t)
	w.check(err)
	w.check(repaired(w.t.Context()))
}

func TestTruncationIsToldFromSplitsAndEnabling(t *testing.T) {
	w := newWorld(t)
	users, _ := w.attach("users", "a")
	w.expectWarning(users, "")

	w.regionID++ // all its regions split
	w.expectWarning(users, "")
	w.state = hbase.TableState{Changed: 2}
	w.expectWarning(users, "is disabled")
	w.state = hbase.TableState{Enabled: true, Changed: 3}
	w.check(w.feed.checkOrigin(t.Context(), users))
	w.expectWarning(users, "")

	w.state.Changed++
	w.regionID++
	if err := w.feed.checkOrigin(t.Context(), users); !errors.Is(err, ErrMissedChanges) {
		t.Errorf("a fresh query gets %v", err)
	}
	for range 2 {
		w.expectWarning(users, "truncated or made again")
	}

	w.repair(users)
	w.expectWarning(users, "")
	w.check(w.DropTable(t.Context(), "users"))
	w.expectWarning(users, "no longer matches HBase")
}

func TestTruncationDuringARepairIsNotForgotten(t *testing.T) {
	w := newWorld(t)
	users, _ := w.attach("users", "a")
	repaired, err := w.feed.BeginRepair(t.Context(), users)
	w.check(err)
	w.state.Changed++
	w.regionID++
	w.check(repaired(t.Context()))
	w.expectWarning(users, "truncated or made again")
}

func TestSkippedLogIsRememberedUntilARepair(t *testing.T) {
	w := newWorld(t)
	users, _ := w.attach("users", "a")
	w.skipsWAL = true
	if err := w.feed.CheckFollowable(t.Context(), users); !errors.Is(err, fault.ErrInvalid) {
		t.Errorf("ATTACH gets %v", err)
	}

	w.repair(users)
	w.skipsWAL = false
	w.expectWarning(users, "had DURABILITY => 'SKIP_WAL'")
	w.repair(users)
	w.expectWarning(users, "")
}
