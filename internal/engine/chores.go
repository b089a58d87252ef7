package engine

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/valuetable"
)

const (
	expireEvery = 500 * time.Millisecond
	tidyEvery   = time.Minute
	// deadIntentAge is far beyond the time that any write takes.
	deadIntentAge = 10 * time.Minute
)

// onDuty spreads chores over the nodes. Two nodes doing one is harmless.
func (k *Maintainer) onDuty(id uint64) bool {
	return k.Node == "" || k.engine.Cache.Owners([]string{strconv.FormatUint(id, 10)})[k.Node] > 0
}

// expire brings the indexes of attached tables up to date with their TTLs.
func (k *Maintainer) expire(ctx context.Context) {
	for wait.Sleep(ctx, expireEvery) == nil {
		for _, t := range k.engine.Catalog.Last().Tables {
			for _, ix := range t.Indexes {
				if t.Attached != nil && ix.State != schema.Dropping && k.onDuty(ix.ID) {
					k.warn(ctx, "expired rows not removed from an index", k.engine.Writer.Expire(ctx, t, ix))
				}
			}
		}
	}
}

// tidy finishes what crashed processes left half done. It takes up only what has
// not moved since its last round.
func (k *Maintainer) tidy(ctx context.Context) {
	e := k.engine
	for before := e.Catalog.Last(); wait.Sleep(ctx, tidyEvery) == nil; {
		now := e.Catalog.Last()
		k.warn(ctx, "unused tables not deleted", e.sweep(ctx, func(l catalog.Unpublished) bool {
			return slices.Contains(before.Unpublished, l) && l.Expires < time.Now().Unix() && k.onDuty(l.ID)
		}))
		for _, t := range now.Tables {
			if t.Attached == nil && k.onDuty(t.ID) {
				k.warn(ctx, "dead writes not swept", e.Writer.Fence(ctx, t, deadIntentAge))
			}
			for _, ix := range t.Indexes {
				if _, was := before.IndexByID(ix.ID); was != nil && k.onDuty(ix.ID) {
					k.warn(ctx, "an index is left half changed", k.resume(ctx, was, ix))
				}
			}
		}
		before = now
	}
}

func (k *Maintainer) resume(ctx context.Context, was, ix *schema.Index) (err error) {
	switch e := k.engine; {
	case was.State == schema.Dropping:
		err = e.finishDrop(ctx, ix.ID)
	case ix.Shadow.Generation != 0 && ix.Shadow == was.Shadow:
		_, err = valuetable.Redrawing{Layouts: e.layouts, Catalog: e.Catalog}.Complete(ctx, ix.ID)
	}
	return err
}
