package chores

import (
	"context"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// floorFormat is the first in which a new row's version is above any that was removed.
const floorFormat = 2

// removeDeadDaily gives each table an hour of the day, so that no record of the last
// round is needed. An embedded store has a Purger instead.
func (m *Maintainer) removeDeadDaily(ctx context.Context) {
	done := map[uint64]int64{}
	for m.Node != "" && wait.Sleep(ctx, tidyEvery) == nil {
		hour := time.Now().Unix() / 3600
		for _, t := range m.Catalog.Last().Tables {
			if uint64(hour)%24 != t.ID%24 || done[t.ID] == hour || !m.onDuty(t.ID) {
				continue
			}

			_, err := RemoveDeadVersions(ctx, m.Writer, t)
			m.warn(ctx, "deleted rows' versions not removed", err)
			if err == nil {
				done[t.ID] = hour
			}
		}
	}
}

// RemoveDeadVersions deletes the version cells of rows that were deleted more than
// schema.KeepDeadVersions ago, and returns how many. Such a cell does two things:
//
//   - It fails an INSERT that found the row absent before the row came and went, or
//     that was fenced. That INSERT's version, and so the cell's, was at most an hour
//     behind the store's clock, so a cell this old has no such write left to fail.
//   - It puts the row's next version above its entries' tombstones. The store's clock
//     now does that, unless it is set back by days.
//
// Writers of format 1 do not look at that clock, so there it does nothing.
func RemoveDeadVersions(ctx context.Context, w *index.Writer, t *schema.Table) (removed int, err error) {
	if t.Attached != nil || w.Catalog.Last().Format < floorFormat {
		return 0, nil
	}

	now, err := w.StoreClock(ctx)
	if err != nil {
		return 0, err
	}

	before := now - schema.KeepDeadVersions.Milliseconds()
	scan := store.Scan{Columns: []store.Column{schema.VersionColumn}, Filter: []store.AnyOf{{schema.DeadBefore(before)}}, Bulk: true}
	err = store.EachBatch(ctx, w.Store, t.Source, scan, func(rows []store.Row) error {
		var removals []store.Mutation
		for _, row := range rows {
			if version := schema.VersionOf(row); !version.Live && version.Number < before {
				removals = append(removals, removal(t, row.Key, version))
			}
		}

		outcomes, err := w.Store.Mutate(ctx, removals)
		for _, outcome := range outcomes {
			if outcome == store.Applied {
				removed++
			}
		}
		return err
	})
	return removed, err
}

// removal takes the row's mark too. A writer who read this version marks the row just
// above it, and its write now fails; one who finds no version marks it far higher.
func removal(t *schema.Table, key []byte, version schema.Version) store.Mutation {
	return store.Mutation{
		Table: t.Source, Key: key, If: version.Unchanged(),
		Deletes: []store.Tombstone{
			{Column: schema.VersionColumn, Timestamp: version.Timestamp},
			{Column: schema.MarkColumn, Timestamp: version.Number + 1},
		},
	}
}
