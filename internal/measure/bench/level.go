package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

// level is where a query's answer comes from.
type level int

const (
	scan level = iota
	cold
	redis
	local
)

var levelNames = [...]string{scan: "scan", cold: "cold", redis: "Redis", local: "local"}

func (l level) gave(s hibase.Stats) bool {
	switch l {
	case scan:
		return s.Index == ""
	case cold:
		return s.Index != "" && s.CacheHits == 0
	case redis:
		return s.Sets > 0 && s.CacheHits == s.Sets && s.LocalHits == 0
	}
	return s.Sets > 0 && s.LocalHits == s.Sets
}

// with runs use on a database that answers from a level.
func (r *run) with(ctx context.Context, l level, use func(*hibase.DB) error) error {
	options := r.Options
	options.NoIndex = l == scan
	options.NoCache = l == cold
	if l != local {
		options.LocalCache = hibase.NoLocalCache
	}

	db, err := hibase.Open(ctx, options)
	if err != nil {
		return err
	}
	err = use(db)
	return errors.Join(err, db.Close())
}

// withAll is with for several levels at once.
func (r *run) withAll(ctx context.Context, levels []level, use func([]*hibase.DB) error) error {
	if len(levels) == 0 {
		return use(nil)
	}
	return r.with(ctx, levels[0], func(first *hibase.DB) error {
		return r.withAll(ctx, levels[1:], func(rest []*hibase.DB) error { return use(append([]*hibase.DB{first}, rest...)) })
	})
}

// ask runs a query, from its text to its last row.
func ask(ctx context.Context, db *hibase.DB, statement string, want int) (hibase.Stats, error) {
	rows, err := db.Query(ctx, statement)
	if err != nil {
		return hibase.Stats{}, err
	}

	count := 0
	for rows.Next() {
		count++
	}
	if err = rows.Err(); err == nil && count != want {
		err = fmt.Errorf("%s gave %d rows instead of %d", statement, count, want)
	}
	return rows.Stats(), err
}

// asking returns a way to ask a shape, once the level answers all of its queries.
func asking(ctx context.Context, db *hibase.DB, l level, t records, s shape) (way, error) {
	const patience = 30 * time.Second
	statements := t.statements(s)
	w := func(n int) (bool, error) {
		stats, err := ask(ctx, db, statements[n%len(statements)], s.rows)
		return l.gave(stats) && (l < redis || s.uncovered || stats.StoreRows == 0), err
	}

	// A hot level is ready once it has answered every query in a row.
	for n, streak, start := 0, 0, time.Now(); l >= redis && streak < len(statements); n++ {
		counts, err := w(n)
		streak++
		if !counts {
			streak = 0
		}
		if err == nil && time.Since(start) > patience {
			err = fmt.Errorf("%s did not come from the %s level within %v; is the cache large enough?", s.name, levelNames[l], patience)
		}
		if err != nil {
			return nil, err
		}
	}

	return w, nil
}

func (r *run) describe(ctx context.Context, index string) (*schema.Table, *schema.Index, error) {
	snapshot, err := r.internals.Catalog.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	return snapshot.Index(index)
}

// flush has HBase serve an index and its table from files and the block cache, as it
// does all but the newest data.
func (r *run) flush(ctx context.Context, indexName string) error {
	if r.embedded() {
		return nil
	}

	client, isHBase := r.internals.Store.(*hbase.Client)
	table, index, err := r.describe(ctx, indexName)
	if err != nil || !isHBase {
		return err
	}
	return errors.Join(client.Flush(ctx, table.Source), client.Flush(ctx, index.Source))
}
