package query

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

// keysPerVisit is about how many row keys Keys hands over at a time.
const keysPerVisit = 1000

// NewMatcher returns a test, safe for concurrent use, of whether a condition
// holds for a whole row. A nil where matches every row. Any error is the
// statement's fault.
func NewMatcher(table *schema.Table, where *sql.Expr, params []value.Value) (func(row []value.Value) bool, error) {
	c, err := bindWhere(table, where, params)
	if err != nil {
		return nil, err
	}
	return c.holds, nil
}

// Keys hands visit the keys of the rows that match a condition, in batches, and
// each once even if visit changes the rows. The slice is reused after visit
// returns; the keys' bytes are not.
func Keys(ctx context.Context, src Source, table *schema.Table, where *sql.Expr, params []value.Value,
	opts Options, stats *Stats, visit func(rowKeys [][]byte) error,
) error {
	c, err := bindWhere(table, where, params)
	if err != nil {
		return err
	}

	p := &Plan{src: src, table: table, selection: selection{where: c, outputs: []ref{{column: -1}}, limit: unlimited}}
	p.chooseReads(ctx, opts)
	stats.Index = p.indexNames()
	r := newReader(ctx, p, stats)
	defer r.release()

	r.wantsKeys = true
	for {
		if err := ctx.Err(); err != nil {
			return err
		}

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

// Ranges returns ranges of an index's entry keys, as IndexRead takes them, that
// hold every row that matches a condition. None means that no row can match.
func Ranges(table *schema.Table, index *schema.Index, where *sql.Expr, params []value.Value) ([]store.Range, error) {
	c, err := bindWhere(table, where, params)
	if err != nil {
		return nil, err
	}
	return newAccess(table, index, c).keyRanges(), nil
}
