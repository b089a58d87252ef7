package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// writes inserts new records into the indexed table, and puts the same cells into a
// table and an index kept by hand, which promise nothing.
func (r *run) writes(ctx context.Context) error {
	return r.with(ctx, local, func(db *hibase.DB) error {
		w := &writer{records: r.table, store: r.internals.Store, next: r.Rows}
		var err error
		if w.table, w.index, err = r.describe(ctx, r.table.index()); err != nil {
			return err
		}

		for i := range w.byHand {
			if w.byHand[i], err = r.scratchTable(ctx, db, i); err != nil {
				return err
			}
		}

		var rows [][]string
		for _, c := range []struct {
			rows   int
			target float64
		}{{1, 2.5}, {1000, 3}} {
			insert, err := w.inserting(ctx, db, c.rows)
			if err != nil {
				return err
			}

			t, err := r.race(2*r.Duration, insert, w.putting(ctx, c.rows))
			if err != nil {
				return err
			}
			rows = append(rows, []string{display.Count(c.rows, "row"), t[0].String(), t[1].String()})
			r.atMost("INSERT of "+display.Count(c.rows, "row")+" over plain puts", t[0].over(t[1]), c.target)
		}

		r.show("Writes: median / 99th percentile", []string{"statement", "indexed INSERT", "plain puts to two tables"}, rows...)
		return nil
	})
}

// scratchTable returns the store's name of a new table that is dropped with the rest.
func (r *run) scratchTable(ctx context.Context, db *hibase.DB, number int) (string, error) {
	name := fmt.Sprintf("%s_plain%d", r.prefix, number)
	if _, err := db.Exec(ctx, "CREATE TABLE "+name+" (id BLOB PRIMARY KEY)"); err != nil {
		return "", err
	}
	t, err := r.internals.Catalog.LatestTable(ctx, name)
	if err != nil {
		return "", err
	}
	return t.Source, nil
}

type writer struct {
	records
	store  store.Store
	table  *schema.Table
	index  *schema.Index
	byHand [2]string
	next   int
}

// newRecord goes to one of the addresses that the table already has.
func (w *writer) newRecord() []value.Value {
	w.next++
	row := w.record(nil, w.next)
	row[w.index.Columns[0].Column] = value.NewInt(int64(rand.N(w.quiet())))
	return row
}

func (w *writer) inserting(ctx context.Context, db *hibase.DB, rows int) (way, error) {
	tuple := "(" + strings.Join(slices.Repeat([]string{"?"}, len(columns)), ", ") + ")"
	insert, err := db.Prepare("INSERT INTO " + w.name + " VALUES " + strings.Join(slices.Repeat([]string{tuple}, rows), ", "))
	return func(int) (bool, error) {
		args := make([]any, 0, rows*len(columns))
		for range rows {
			for _, v := range w.newRecord() {
				args = append(args, v)
			}
		}
		affected, err := insert.Exec(ctx, args...)
		return affected == int64(rows), err
	}, err
}

func (w *writer) putting(ctx context.Context, rows int) way {
	return func(int) (bool, error) {
		var puts, entries []store.Mutation
		for range rows {
			row := w.newRecord()
			put, err := w.plainPut(row)
			if err != nil {
				return false, err
			}
			puts = append(puts, put)
			entries = append(entries, schema.Put(w.byHand[1], w.index.AppendEntryKey(nil, row, put.Key), w.index.AppendEntryValue(nil, row, 0), 2))
		}

		_, tableErr := w.store.Mutate(ctx, puts)
		_, indexErr := w.store.Mutate(ctx, entries)
		return true, errors.Join(tableErr, indexErr)
	}
}

func (w *writer) plainPut(row []value.Value) (put store.Mutation, err error) {
	put.Table = w.byHand[0]
	put.Key, err = w.table.AppendKey(nil, row)
	for i := 0; i < len(row) && err == nil; i++ {
		c := &w.table.Columns[i]
		if !w.table.InKey(i) {
			cell := store.Cell{Family: c.Family, Qualifier: c.Qualifier, Timestamp: 2}
			cell.Value, err = c.Cell(row[i])
			put.Puts = append(put.Puts, cell)
		}
	}

	return put, err
}
