package chores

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
func (m *Maintainer) onDuty(id uint64) bool {
	return m.Node == "" || m.Cache.Owners([]string{strconv.FormatUint(id, 10)})[m.Node] > 0
}

// expire brings the indexes of attached tables up to date with their TTLs.
func (m *Maintainer) expire(ctx context.Context) {
	for wait.Sleep(ctx, expireEvery) == nil {
		for _, t := range m.Catalog.Last().Tables {
			for _, ix := range t.Indexes {
				if t.Attached != nil && ix.State != schema.Dropping && m.onDuty(ix.ID) {
					m.warn(ctx, "expired rows not removed from an index", m.Writer.Expire(ctx, t, ix))
				}
			}
		}
	}
}

// tidy finishes what crashed processes left half done. It takes up only what has
// not moved since its last round.
func (m *Maintainer) tidy(ctx context.Context) {
	for before := m.Catalog.Last(); wait.Sleep(ctx, tidyEvery) == nil; {
		now := m.Catalog.Last()
		m.warn(ctx, "unused tables not deleted", m.Definitions.Sweep(ctx, func(u catalog.Unpublished) bool {
			return slices.Contains(before.Unpublished, u) && u.Expires < time.Now().Unix() && m.onDuty(u.ID)
		}))
		if before.Upgrading && now.Upgrading && m.onDuty(0) {
			m.warn(ctx, "the upgrade is left half done", m.Definitions.FinishUpgrade(ctx))
		}
		for _, t := range now.Tables {
			if t.Attached == nil && m.onDuty(t.ID) {
				m.warn(ctx, "dead writes not swept", m.Writer.Fence(ctx, t, deadIntentAge))
			}
			if was := before.TableByID(t.ID); was != nil && was.RowCache == t.RowCache && m.onDuty(t.ID) {
				_, err := m.Definitions.FinishRowCache(ctx, t)
				m.warn(ctx, "a row cache is left half switched", err)
			}
			for _, ix := range t.Indexes {
				if _, was := before.IndexByID(ix.ID); was != nil && m.onDuty(ix.ID) {
					m.warn(ctx, "an index is left half changed", m.resume(ctx, was, ix))
				}
			}
		}
		before = now
	}
}

func (m *Maintainer) resume(ctx context.Context, was, ix *schema.Index) (err error) {
	switch {
	case was.State == schema.Dropping:
		err = m.Definitions.FinishDrop(ctx, ix.ID)
	case ix.Shadow.Generation != 0 && ix.Shadow == was.Shadow:
		_, err = valuetable.Redrawing{Layouts: m.Layouts, Catalog: m.Catalog}.Complete(ctx, ix.ID)
	}
	return err
}
