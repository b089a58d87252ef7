package query

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

// keysPerVisit is about how many row keys Keys hands over at a time.
const keysPerVisit = 1000

// Keys hands visit the keys of the rows that match a condition, in batches, and
// each once even if visit changes the rows. The slice is reused after visit
// returns; the keys' bytes are not.
//
// A writer must read and test each row again, as it may have changed. So if the
// condition spells out whole row keys, Keys reads nothing and hands over all of
// those, whether or not their rows exist and match.
func Keys(ctx context.Context, src Source, table *schema.Table, where *sql.Expr, params []value.Value,
	opts Options, stats *Stats, visit func(rowKeys [][]byte) error,
) (err error) {
	defer catchInterruption(&err)

	m, err := BindMatcher(ctx, table, where, params)
	if err != nil {
		return err
	}
	if byKey := newAccess(ctx, table, nil, m.where); byKey.unique {
		stats.Index = ""
		return visitSpelledKeys(ctx, byKey.keyRanges(ctx), visit)
	}

	// The rows are about to be written, which would drop them from the cache again.
	opts.NoRowCache = true
	p := &Plan{src: src, table: table, selection: selection{where: m.where, outputs: []ref{{column: -1}}, limit: unlimited}}
	p.chooseReads(ctx, opts)
	stats.Index = p.index

	r := newReader(ctx, p, stats)
	defer r.release()
	r.wantsKeys = true
	for {
		batch, err := r.next(unlimited)
		if err != nil || len(r.matched) == 0 {
			return err
		}

		if len(batch) == 0 || len(r.matched) >= keysPerVisit {
			if err := visit(r.matched); err != nil {
				return err
			}
			r.matched = r.matched[:0]
		}
	}
}

// visitSpelledKeys takes ranges that each hold one key.
func visitSpelledKeys(ctx context.Context, ranges []store.Range, visit func(rowKeys [][]byte) error) error {
	keys := make([][]byte, 0, min(len(ranges), keysPerVisit))
	for batch := range slices.Chunk(ranges, keysPerVisit) {
		poll(ctx)
		keys = keys[:0]
		for _, r := range batch {
			if storable(r.Start) {
				keys = append(keys, r.Start)
			}
		}

		if len(keys) == 0 {
			continue
		}
		if err := visit(keys); err != nil {
			return err
		}
	}
	return nil
}

// storable reports whether a row can have this key. The store refuses to look for any other.
func storable(key []byte) bool { return len(key) > 0 && len(key) <= store.MaxKeySize }
