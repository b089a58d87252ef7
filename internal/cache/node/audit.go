package node

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// An audit holds auditBatch of the largest sets, or as many bytes of the largest rows.
const (
	auditBatch    = 16
	rowAuditBatch = auditBatch * largestSet / sets.LargestRow
)

func (s *incarnation) audit(ctx context.Context, audit noderpc.Audit) (result noderpc.Audited, err error) {
	s.mu.Lock()
	ids := s.known(func(id string) bool {
		st := s.sets[id]
		return ownerOf(id) == audit.Index && (st == nil || (st.stored && !st.oversized))
	})
	s.mu.Unlock()

	if len(ids) == 0 {
		return result, nil
	}

	size := auditBatch
	if sets.IsRow(ids[0]) {
		size = rowAuditBatch
	}

	slices.SortFunc(ids, sets.Compare)
	for batch := range slices.Chunk(ids, size) {
		differ, err := s.auditSets(ctx, batch)
		if err == nil && audit.Repair && len(differ) > 0 {
			err = s.invalidate(ctx, differ)
		}
		if err != nil {
			return result, err
		}
		result.Checked += len(batch)
		result.Differ = append(result.Differ, differ...)
	}

	return result, nil
}

// auditSets compares only the sets that no write or fill touched while it looked.
func (s *incarnation) auditSets(ctx context.Context, ids []string) (differ []string, err error) {
	s.mu.Lock()
	began := time.Now().UnixNano()
	watched := make([]*set, len(ids))
	for i, id := range ids {
		watched[i] = s.track(id)
		watched[i].audits++ // at rest, a row would not remember being touched
	}
	applied := s.queue.tail()
	s.mu.Unlock()

	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, st := range watched {
			st.audits--
			s.forgetIfIdle(st)
		}
	}()

	if err := s.awaitAll(ctx, applied, nil); err != nil {
		return nil, err
	}

	cached, err := s.setStore.Get(ctx, ids)
	if err != nil {
		return nil, err
	}

	stored, err := s.load(ctx, ids, sets.Limits{Set: largestSet, Total: largestSet * auditBatch})
	if err != nil {
		return nil, err
	}

	for i, id := range ids {
		// A set that Redis lost is only a miss; one that it holds damaged is reported.
		same := cached[i] == nil && !s.setStore.Holds(ctx, id)
		if cached[i] != nil {
			if same, err = s.agree(ctx, stored.table, cached[i], stored.blocks[i]); err != nil {
				return nil, err
			}
		}
		if same || !s.untouchedSince(id, began) {
			continue
		}

		// The sets of a replaced layout go stale, unread, before this node hears of it.
		if maintained, err := s.node.Indexes.Maintained(ctx, id); err != nil {
			return nil, err
		} else if maintained {
			differ = append(differ, id)
		}
	}

	return differ, nil
}

func (s *incarnation) untouchedSince(id string, moment int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.sets[id]
	return st != nil && st.stored && st.touched < moment && s.owns(id)
}

// agree reports whether a query would give the same answer from either block.
func (s *incarnation) agree(ctx context.Context, table string, cached, stored sets.Packed) (bool, error) {
	if stored == nil || stored.Oversized() || bytes.Equal(cached, stored) {
		return true, nil
	}

	if was, exists := cached.Row(); exists && table == "" {
		return rowsAgree(was, stored), nil
	}

	unmatched := map[string]schema.Entry{}
	for _, e := range cached.Entries() {
		unmatched[string(e.Key)] = e
	}

	for _, e := range stored.Entries() {
		old, found := unmatched[string(e.Key)]
		delete(unmatched, string(e.Key))
		switch {
		case e.Pending() || (found && (old.Pending() || bytes.Equal(old.Value, e.Value))):
		case found || len(e.Key) == 0 || e.Key[0] != schema.ListingSection:
			return false, nil
		default:
			// A write lists its set before it invalidates the page.
			if full, err := s.holdsVerified(ctx, table, e); full || err != nil {
				return false, err
			}
		}
	}

	for _, e := range unmatched {
		if !e.Pending() {
			return false, nil
		}
	}
	return true, nil
}

func (s *incarnation) holdsVerified(ctx context.Context, table string, listing schema.Entry) (found bool, err error) {
	bucket, ok := valuetable.Listed(listing)
	if !ok {
		return false, nil
	}
	err = store.EachBatch(ctx, s.node.Store, table, store.Scan{Ranges: []store.Range{bucket}, Limit: 1000}, func(rows []store.Row) error {
		found = found || slices.ContainsFunc(rows, func(row store.Row) bool { return !schema.EntryOf(row).Pending() })
		return nil
	})
	return found, err
}

// rowsAgree passes over versions, which mending raises without telling the cache.
func rowsAgree(cached schema.Entry, stored sets.Packed) bool {
	is, exists := stored.Row()
	switch {
	case cached.Pending() || (exists && is.Pending()):
		return true
	case cached.Expires() != 0 && (!exists || is.Expires() != cached.Expires()):
		return true // a TTL has changed the row, as readers can tell
	case !exists:
		return false
	}
	return bytes.Equal(schema.PackedColumns(cached.PackedRow()), schema.PackedColumns(is.PackedRow()))
}
