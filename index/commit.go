package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// move is what one write does to one index.
type move struct {
	index *schema.Index
	// entry is the row's entry from now on; it has no key if the row is gone.
	entry schema.Entry
	// others are entries that the row may have had.
	others [][]byte
	// relist lists the entry's set even if this writer has done so before.
	relist bool
}

func newMove(ix *schema.Index, entry schema.Entry, others ...[]byte) move {
	m := move{index: ix, entry: entry}
	for _, key := range others {
		same := func(other []byte) bool { return bytes.Equal(key, other) }
		if key != nil && !same(entry.Key) && !slices.ContainsFunc(m.others, same) {
			m.others = append(m.others, key)
		}
	}
	return m
}

// keys returns every entry that the move touches.
func (m move) keys() [][]byte {
	if m.entry.Key == nil {
		return m.others
	}
	return append(slices.Clip(m.others), m.entry.Key)
}

// rowWrite is one row's part in a batch: its moves, and the conditional write that
// decides whether they happen.
type rowWrite struct {
	guard store.Mutation
	moves []move
	// cached says what the write does to the row cache, and packed is the row if it is
	// known and exists.
	cached rowEffect
	packed []byte
}

type rowEffect uint8

const (
	rowUntouched rowEffect = iota
	rowKnown
	rowUnknown
)

// pendingMarks is step 2's writes.
type pendingMarks struct {
	puts    []store.Mutation
	touches []touch
	// listed holds the sets that the puts list.
	listed map[string]struct{}
}

// markPending runs steps 2 and 3. After it succeeds, the stamp's hold must be ended, as
// markVerified does. With a notice, it fails if the table now needs more of a write
// than the steps do.
func (w *Writer) markPending(ctx context.Context, t *schema.Table, at *stamp, writes []rowWrite, notice *notice) (err error) {
	var a pendingMarks
	for i, s := range writes {
		for _, m := range s.moves {
			w.markMove(&a, t, m, i, at.number)
		}
	}
	if notice != nil {
		a.puts = append(a.puts, notice.puts...)
	}
	if len(a.puts) == 0 {
		return nil
	}

	// The holds are timed, so they may reach the owners before the marks reach the store.
	work, err := w.planCacheWork(ctx, t, at, writes, a.touches, w.patcher != nil && worthPatching(writes, a.touches))
	if err != nil {
		return err
	}
	w.beginHold(ctx, at, work)
	defer func() {
		if err != nil {
			at.endHold(nil)
		}
	}()

	for i := range a.puts {
		a.puts[i].Lazy = w.OneLog
	}
	if _, err := w.Store.Mutate(ctx, a.puts); err != nil {
		return err
	}
	marked := time.Now()

	// Only a catalog read after those writes says which sets a fill that missed them can
	// have been of, and whether a build that missed them has begun.
	snapshot, err := w.Catalog.Current(ctx)
	if err != nil {
		return err
	}

	latest := snapshot.TableByID(t.ID)
	if latest == nil || (notice != nil && notice.outdated(snapshot, t, latest)) {
		return errStale
	}
	if latest != t {
		all, err := w.planCacheWork(ctx, latest, at, writes, a.touches, false)
		if err != nil {
			return err
		}
		work.drops = append(work.drops, slices.DeleteFunc(all.drops, func(id string) bool {
			return slices.ContainsFunc(work.patches, func(p sets.Patch) bool { return p.ID == id })
		})...)
	}

	if err := w.invalidateSets(ctx, work.drops); err != nil {
		return err
	}
	w.rememberListed(a.listed)
	return at.secureHold(ctx, marked)
}

func (w *Writer) markMove(a *pendingMarks, t *schema.Table, m move, write int, version int64) {
	ix := m.index
	for _, key := range m.others {
		a.puts = append(a.puts, schema.Put(ix.Source, key, schema.PendingValue, version))
		a.touches = append(a.touches, touch{ix.ID, key, nil, write})
	}
	if m.entry.Key == nil {
		return
	}

	a.puts = append(a.puts, schema.Put(ix.Source, m.entry.Key, schema.PendingValue, version))
	a.touches = append(a.touches, touch{ix.ID, m.entry.Key, m.entry.Value, write})
	if m.entry.Expires() != 0 {
		a.puts = append(a.puts, expiryOf(ix, m.entry, version))
	}
	if ix.Granularity.Auto() {
		return
	}

	buckets := valuetable.BucketsOf(t, ix)
	bucket, _ := buckets.Holding(m.entry.Key)
	id := buckets.ID(bucket)
	if _, done := a.listed[id]; !done && (m.relist || !w.hasListed(id)) {
		row := valuetable.Listing(bucket)
		a.puts = append(a.puts, schema.Put(ix.Source, row.Key, row.Value, version))
		a.touches = append(a.touches, touch{ix.ID, row.Key, row.Value, listing})
		if a.listed == nil {
			a.listed = map[string]struct{}{}
		}
		a.listed[id] = struct{}{}
	}
}

func expiryOf(ix *schema.Index, e schema.Entry, version int64) store.Mutation {
	key := binary.BigEndian.AppendUint64([]byte{schema.ExpirySection}, uint64(e.Expires()))
	return schema.Put(ix.Source, append(key, ix.RowKey(e.Key)...), []byte{0}, version)
}

func (w *Writer) hasListed(id string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, listed := w.listed[id]
	return listed
}

func (w *Writer) rememberListed(ids map[string]struct{}) {
	const most, longest = 1 << 16, 256
	if len(ids) == 0 {
		return
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	for id := range ids {
		if len(w.listed) >= most {
			clear(w.listed)
		}
		if len(id) <= longest {
			w.listed[id] = struct{}{}
		}
	}
}

func guards(writes []rowWrite) []store.Mutation {
	mutations := make([]store.Mutation, len(writes))
	for i, s := range writes {
		mutations[i] = s.guard
	}
	return mutations
}

// markVerified runs step 5 for the writes whose guard was applied. If it fails, their
// entries stay pending, which is slower to read and just as true.
func (w *Writer) markVerified(ctx context.Context, at *stamp, writes []rowWrite, outcomes []store.Outcome) (err error) {
	if mutations := w.stepFive(at, writes, outcomes); len(mutations) > 0 {
		_, err = w.Store.Mutate(ctx, mutations)
	}
	return err
}

// stepFive tells the cache the outcomes, and returns what tells the store.
func (w *Writer) stepFive(at *stamp, writes []rowWrite, outcomes []store.Outcome) (mutations []store.Mutation) {
	at.endHold(outcomes)
	if !lease.Holds(time.Now(), at.expires) {
		return nil
	}

	for i, s := range writes {
		if outcomes[i] != store.Applied {
			continue
		}

		for _, m := range s.moves {
			for _, key := range m.others {
				mutations = append(mutations, schema.Delete(m.index.Source, key, at.number))
			}
			if m.entry.Key == nil || slices.Contains(at.early, m.index) {
				continue
			}

			mutations = append(mutations, schema.Put(m.index.Source, m.entry.Key, m.entry.Value, at.number))
			if w.Wrote != nil {
				w.Wrote(m.index, int64(len(m.entry.Key)+len(m.entry.Value)))
			}
		}
	}

	for i := range mutations {
		mutations[i].Lazy = true
	}
	return mutations
}
