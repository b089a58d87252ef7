package query

import "github.com/hibase-db/hibase/internal/store"

func (r *reader) beginScan() {
	c := &r.current
	rows := r.rowReader()
	scan := store.Scan{
		Columns: rows.Fetch, KeysOnly: rows.KeysOnly(), Filter: c.pushed.clauses,
		Reverse: c.reverse, Unordered: r.plan.anyOrder(c.access), FirstBatch: r.plan.expected(c.access),
	}

	// A filtered scan spends its time in the store, which has the block cache for that.
	scan.Bulk = !c.narrow() && scan.FirstBatch == 0 && len(scan.Filter) == 0
	if c.narrow() {
		scan.Ranges = c.unread
	}
	c.scanner = r.plan.src.Scan(r.ctx, c.table, scan, r.stats)
}

func (r *reader) stepScan(most int) (int, error) {
	c := &r.current
	if len(c.scanned) == 0 {
		var err error
		if c.scanned, err = c.scanner.Next(); err != nil {
			return 0, err
		}
	}

	rows := c.scanned[:min(most, len(c.scanned))]
	c.scanned = c.scanned[len(rows):]
	for _, stored := range rows {
		if !c.rows.Decode(stored, r.row) || !c.filter.holds(r.ctx, r.row) {
			continue
		}
		if err := r.emit(stored.Key); err != nil {
			return 0, err
		}
	}
	return len(rows), nil
}
