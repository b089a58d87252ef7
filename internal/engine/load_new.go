package engine

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// loadsInFlight batches are being written while the next is prepared.
const loadsInFlight = 3

// create loads a table that nobody can see yet, so its writes need no conditions,
// and a failure leaves nothing.
func (l *loader) create(ctx context.Context) error {
	err := l.makeTable(ctx, l.table, func() error { return l.fillNew(ctx) })
	if err != nil {
		l.Loaded = Loaded{}
		return fmt.Errorf("%w; nothing was imported", err)
	}
	l.Created = true
	return nil
}

func (l *loader) fillNew(ctx context.Context) error {
	version := schema.NewVersion(max(l.Clock().UnixMilli(), 2), true, 1)
	writes, writing := errgroup.WithContext(ctx)
	writes.SetLimit(loadsInFlight)
	var batch []store.Mutation
	size := 0
	prolonged := time.Now()
	content := newFingerprint()
	send := func() {
		full := batch
		batch = make([]store.Mutation, 0, len(full))
		size = 0
		writes.Go(func() error {
			slices.SortFunc(full, func(a, b store.Mutation) int { return bytes.Compare(a.Key, b.Key) })
			_, err := l.Store.Mutate(writing, full)
			return err
		})
	}

	err := l.pass(writing, func(a *arrival) error {
		for i, row := range a.rows {
			put, err := index.FirstWrite(l.table, a.keys[i], row, version)
			if err != nil {
				if err := l.refuse(a, a.places[i], err); err != nil {
					return err
				}
				continue
			}

			put.Lazy = l.Alone // publishing the table makes it durable
			l.Loaded.Rows++
			batch = append(batch, put)
			size += rowSize(row)
			if size >= batchBytes/2 {
				send()
			}
		}

		if l.numbered {
			content.add(l.columns, a.rows)
		}

		l.report()
		if time.Since(prolonged) < abandonedAfter/24 {
			return nil
		}
		prolonged = time.Now()
		return l.prolong(ctx, l.table.ID)
	})

	if err == nil && len(batch) > 0 {
		send()
	}
	if err = cmp.Or(writes.Wait(), err); err != nil || !l.numbered {
		return err
	}
	return l.mark(ctx, content, 0)
}
