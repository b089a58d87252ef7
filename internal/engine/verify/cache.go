package verify

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/valuetable"
)

// wrongCopy is a cached set that differs from the store.
type wrongCopy struct{ node, id string }

func (v *Verifier) verifyCache(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, report *Report) error {
	checked, wrong, err := v.audit(ctx, noderpc.Audit{Index: ix.ID, Repair: repair})
	report.Sets += checked
	for _, c := range wrong {
		report.Note("the cache of %s holds a wrong copy of the set %s of %s", c.node, valuetable.Describe(t, ix, sets.Range(c.id)), ix.Name)
	}
	return err
}

func (v *Verifier) verifyCachedRows(ctx context.Context, t *schema.Table, repair bool, report *Report) error {
	if !t.RowCache.Readable() {
		return nil
	}

	checked, wrong, err := v.audit(ctx, noderpc.Audit{Index: t.ID})
	report.CachedRows += checked
	if err != nil || len(wrong) == 0 {
		return err
	}

	// Another program's write may have been on its way to the cache. Only what still
	// differs once it has arrived is wrong.
	v.catchUp(ctx, t)
	_, again, err := v.audit(ctx, noderpc.Audit{Index: t.ID, Repair: repair})
	row := t.NewRow()
	for _, c := range again {
		if slices.Contains(wrong, c) {
			_, _, key := sets.ParseRow(c.id)
			t.DecodeKey(key, row)
			report.Note("the cache of %s holds a wrong copy of the row with %s", c.node, t.DescribeKey(row))
		}
	}
	return err
}

// audit asks every node. It tries again while the ring changes, since a node that is on
// its way in or out cannot answer.
func (v *Verifier) audit(ctx context.Context, audit noderpc.Audit) (checked int64, wrong []wrongCopy, failure error) {
	const patience, pause = 15 * time.Second, 250 * time.Millisecond
	for giveUp := time.Now().Add(patience); ; {
		var mu sync.Mutex
		checked, failure = 0, nil
		v.Cache.EachNode(func(view *membership.View, i int, node noderpc.Node) {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()

			go func() {
				_ = wait.For(ctx, view.Replaced) // a frozen node would never answer
				cancel()
			}()

			audited, err := node.Audit(ctx, audit)
			mu.Lock()
			defer mu.Unlock()

			checked += int64(audited.Checked)
			failure = errors.Join(failure, err)
			for _, id := range audited.Differ {
				wrong = append(wrong, wrongCopy{view.Members[i].Name, id})
			}
		})

		if failure == nil || time.Now().After(giveUp) || wait.Sleep(ctx, pause) != nil {
			return checked, wrong, failure
		}
	}
}
