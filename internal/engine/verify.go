package engine

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// Verified is what Verify found. Its Rows counts each of the table's rows once.
type Verified struct {
	index.Findings
	// Sets counts the cached sets that were compared.
	Sets           int64
	Unreadable     int64
	UnreadableKeys [][]byte
}

// Verify compares a table with its ready indexes, their value tables and the cache.
func (e *Engine) Verify(ctx context.Context, name string, repair bool) (v Verified, err error) {
	t, err := e.latestTable(ctx, name)
	if err == nil && repair {
		err = e.restoreFeed(ctx, t)
	}
	if err == nil && t.Attached != nil {
		t, err = e.verifyTTL(ctx, t, repair, &v)
	}
	if err != nil {
		return v, err
	}

	for _, ix := range t.Indexes {
		if ix.State == schema.Ready {
			if err := e.verifyUnlessDropped(ctx, t, ix, repair, &v); err != nil {
				return v, fmt.Errorf("verifying %s: %w", ix.Name, err)
			}
		}
	}
	return v, e.countRows(ctx, t, &v)
}

// verifyTTL notices a time to live that was altered in HBase after ATTACH.
func (e *Engine) verifyTTL(ctx context.Context, t *schema.Table, repair bool, v *Verified) (*schema.Table, error) {
	lifetimes, err := e.readTTL(ctx, t)
	if err != nil || maps.Equal(lifetimes, t.Attached.TTL) {
		return t, err
	}

	v.Note("the TTL of %s has changed since it was attached", t.Source)
	if !repair {
		return t, nil
	}

	_, err = e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		if latest := s.TableByID(t.ID); latest != nil {
			latest.Attached.TTL = lifetimes
		}
		return nil
	})
	if err == nil {
		err = e.Catalog.WaitOutLease(ctx)
	}
	if err != nil {
		return nil, err
	}

	return e.latestTable(ctx, t.Name)
}

// verifyUnlessDropped counts only what it finds in an index that is still there
// afterwards: writers stop keeping up one that is dropped.
func (e *Engine) verifyUnlessDropped(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, v *Verified) error {
	found := *v
	failure := e.verifyIndex(ctx, t, ix, repair, &found)
	snapshot, err := e.Catalog.Refresh(ctx)
	if err != nil {
		return err
	}
	if _, latest := snapshot.IndexByID(ix.ID); latest == nil {
		return nil
	}
	*v = found
	return failure
}

func (e *Engine) verifyIndex(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, v *Verified) error {
	// A repair invalidates by the layout, so that is mended first.
	if err := e.verifyLayout(ctx, ix.ID, repair, v); err != nil {
		return err
	}

	catchUp := func(ctx context.Context) {
		if e.Feed != nil && t.Attached.Feed {
			if err := e.Feed.CatchUp(ctx, t); err != nil {
				e.Logger.Warn("edits still on their way may be reported as differences", "cause", err)
			}
		}
	}
	if err := e.Writer.Verify(ctx, t, ix, repair, catchUp, &v.Findings); err != nil {
		return err
	}

	return e.verifyCache(ctx, t, ix, repair, v)
}

func (e *Engine) verifyLayout(ctx context.Context, id uint64, repair bool, v *Verified) error {
	var unread *schema.Index
	for {
		snapshot, err := e.Catalog.Refresh(ctx)
		if err != nil {
			return err
		}

		_, ix := snapshot.IndexByID(id)
		if ix == nil {
			return nil
		}

		// A layout that was replaced meanwhile is gone, and not damaged.
		if ix.Uncached || (unread != nil && unread.Layout == ix.Layout && unread.Shadow == ix.Shadow) {
			v.Note("the value table of %s is missing or damaged", ix.Name)
			if !repair {
				return nil
			}
			return valuetable.Redrawing{Layouts: e.layouts, Catalog: e.Catalog}.Reset(ctx, ix)
		}
		if _, _, err = e.layouts.Read(ctx, ix, ix.Layout); err == nil && ix.Shadow.Generation != 0 {
			_, _, err = e.layouts.Read(ctx, ix, ix.Shadow)
		}

		unread = ix
		if !errors.Is(err, valuetable.ErrNoLayout) {
			return err
		}
	}
}

// verifyCache tries again while the ring changes, since a node that is on its way
// in or out cannot answer.
func (e *Engine) verifyCache(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, v *Verified) error {
	const patience, pause = 15 * time.Second, 250 * time.Millisecond
	for giveUp := time.Now().Add(patience); ; {
		var mu sync.Mutex
		var failure error
		checked := 0
		e.Cache.EachNode(func(view *membership.View, i int, node noderpc.Node) {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()

			go func() {
				_ = wait.For(ctx, view.Replaced) // a frozen node would never answer
				cancel()
			}()

			audited, err := node.Audit(ctx, noderpc.Audit{Index: ix.ID, Repair: repair})
			mu.Lock()
			defer mu.Unlock()

			checked += audited.Checked
			failure = errors.Join(failure, err)
			for _, id := range audited.Differ {
				v.Note("the cache of %s holds a wrong copy of the set %s of %s", view.Members[i].Name, valuetable.Describe(t, ix, sets.Range(id)), ix.Name)
			}
		})

		if failure == nil || time.Now().After(giveUp) || wait.Sleep(ctx, pause) != nil {
			v.Sets += int64(checked)
			return failure
		}
	}
}

func (e *Engine) countRows(ctx context.Context, t *schema.Table, v *Verified) error {
	const shownKeys = 5
	reader := t.NewReader(nil)
	row := t.NewRow()
	v.Rows = 0
	return store.EachBatch(ctx, e.Store, t.Source, store.Scan{Columns: reader.Fetch, Bulk: true}, func(rows []store.Row) error {
		for _, stored := range rows {
			if reader.Decode(stored, row) {
				v.Rows++
			}
			if reader.Unreadable > v.Unreadable && len(v.UnreadableKeys) < shownKeys {
				v.UnreadableKeys = append(v.UnreadableKeys, stored.Key)
			}
			v.Unreadable = reader.Unreadable
		}

		return nil
	})
}
