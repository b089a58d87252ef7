package load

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
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/engine/rowbatch"
	"github.com/hibase-db/hibase/internal/store"
)

// loadsInFlight batches are being written while the next is prepared.
const loadsInFlight = 3

// create loads a table that nobody can see yet, so its writes need no conditions,
// and a failure leaves nothing.
func (r *run) create(ctx context.Context) error {
	err := r.Definitions.MakeTable(ctx, r.table, func() error { return r.fillNew(ctx) })
	if err != nil {
		r.Result = Result{}
		return fmt.Errorf("%w; nothing was imported", err)
	}

	r.Created = true
	r.flush(ctx)
	return nil
}

// flush moves a large load from HBase's memory to its files. While rows lie in memory,
// a get searches all of it again for each of their cells.
func (r *run) flush(ctx context.Context) {
	const patience, worthAFile = 20 * time.Second, 10_000
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()

	if s, can := r.Store.(store.Flusher); can && r.Result.Rows >= worthAFile {
		_ = s.Flush(ctx, r.table.Source) // HBase does it by itself in time
	}
}

func (r *run) fillNew(ctx context.Context) error {
	version := schema.NewVersion(max(r.Clock().UnixMilli(), 2), true, 1)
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
			_, err := r.Store.Mutate(writing, full)
			return err
		})
	}

	err := r.pass(writing, func(input *inputBatch) error {
		for i, row := range input.Values {
			put, err := index.FirstWrite(r.table, input.Keys[i], row, version)
			if err != nil {
				if err := r.refuse(input, input.places[i], err); err != nil {
					return err
				}
				continue
			}

			put.Lazy = r.Alone // publishing the table makes it durable
			r.Result.Rows++
			batch = append(batch, put)
			size += rowbatch.Size(row)
			if size >= rowbatch.MostBytes/2 {
				send()
			}
		}

		if r.numbered {
			content.add(r.columns, input.Values)
		}

		r.report()

		// A long load must not be taken for an abandoned one.
		if time.Since(prolonged) < ddl.AbandonedAfter/24 {
			return nil
		}
		prolonged = time.Now()
		return r.Definitions.Prolong(ctx, r.table.ID)
	})

	if err == nil && len(batch) > 0 {
		send()
	}
	if err = cmp.Or(writes.Wait(), err); err != nil || !r.numbered {
		return err
	}
	return r.mark(ctx, content, 0)
}
