package index

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// readBytes of rows are read at once, and changes to them are made once they come
	// to changeBytes.
	readBytes   = 8 << 20
	changeBytes = 16 << 20
	// firstRead rows are read of a table before anything is known of their size, and
	// each later read is at most readGrowth times the last.
	firstRead  = 16
	readGrowth = 8
	// smallBatch rows patch the cache, and finish step 5 after their acknowledgement.
	smallBatch = 64
	// readsAfterWrongGuess spares a table with many taken keys the cost of guessing.
	readsAfterWrongGuess = 16
)

// unread stands in for the value of a column that a write has not read.
var unread = value.NewBool(true)

// change is a row as it is, and as it is to be.
type change struct {
	place int
	key   []byte
	// stored, old and row are dropped once a change of a large batch is planned.
	stored   store.Row
	old, row []value.Value
	// whole says that old and row have every column.
	whole  bool
	exists bool
	// version is the row's. For an attached row only its number is set, to the latest
	// timestamp, and revives says that the write puts a cell that is absent.
	version schema.Version
	revives bool
	// ahead says that the latest timestamp lies beyond the store's clock.
	ahead bool
	rowWrite
}

// reading is what step 1 found.
type reading struct {
	changes []change
	// unchanged counts the rows that matched and need no change, and keys are those of
	// all the rows but the deferred, for which there was no room.
	unchanged int64
	keys      [][]byte
	deferred  []int
	size      int
}

// habits is what a writer has learnt of a table.
type habits struct {
	// readSize is how many rows are safe to read at once.
	readSize atomic.Int64
	// mustRead counts the writes that are to read their rows before one guesses again.
	mustRead atomic.Int64
	// redisCredit rises with the rows found in Redis, and falls with those sought in vain.
	// Without it only every probeEvery-th of the writes looks.
	redisCredit, writes atomic.Int64
}

func (w *Writer) habits(t *schema.Table) *habits {
	w.mu.Lock()
	defer w.mu.Unlock()

	h := w.tables[t.ID]
	if h == nil {
		h = &habits{}
		h.readSize.Store(firstRead)
		w.tables[t.ID] = h
	}
	return h
}

func (h *habits) wrongGuess() { h.mustRead.Store(readsAfterWrongGuess) }

func (h *habits) triesRedis() bool {
	const probeEvery = 16
	return h.writes.Add(1)%probeEvery == 0 || h.redisCredit.Load() > 0
}

// triedRedis counts a hit as worth two misses. Writes that race may lose a count.
func (h *habits) triedRedis(found bool) {
	const mostCredit = 32
	change := int64(-1)
	if found {
		change = 2
	}
	h.redisCredit.Store(min(max(h.redisCredit.Load()+change, 0), mostCredit))
}

// guess skips step 1 for a lone row that is at hand, or is expected to be new. Only a
// change is taken from a guess, since only its condition would show a wrong one.
func (b *write) guess(ctx context.Context) (found reading, guessed bool) {
	if len(b.keys) > 1 || b.floor != 0 || b.OneLog {
		return found, false
	}

	c, guessed := b.protocol.guess(ctx, b, b.keys[0])
	if !guessed {
		return found, false
	}
	if h := b.habits(b.table); h.mustRead.Load() > 0 {
		h.mustRead.Add(-1)
		return found, false
	}

	b.at.raiseAbove(c.version.Number)
	err := b.decide(c, &found)
	return found, err == nil && len(found.changes) == 1
}

// read is step 1.
func (b *write) read(ctx context.Context) (found reading, err error) {
	wanted := b.wanted()
	limit := &b.habits(b.table).readSize
	for rest := b.unwritten; len(rest) > 0; {
		// Only the first reading must see every row, so that a bad one stops them all.
		if b.checked && found.size > changeBytes {
			found.deferred = append(found.deferred, rest...)
			break
		}

		places := rest[:min(int64(len(rest)), limit.Load())]
		rest = rest[len(places):]
		size, err := b.readSome(ctx, places, wanted, &found)
		if err != nil {
			return found, err
		}
		if fit := int64(readBytes / max(size/len(places), 1)); len(rest) > 0 || fit < limit.Load() {
			limit.Store(max(min(fit, int64(len(places))*readGrowth), 1))
		}
	}

	b.checked = true
	return found, nil
}

// wanted returns the columns that step 1 needs, or nil for all.
func (b *write) wanted() []bool {
	if len(b.keys) <= smallBatch/8 || b.footprint.Deletes {
		return nil
	}

	wanted := make([]bool, len(b.table.Columns))
	for _, column := range slices.Concat(b.table.Key, b.footprint.Reads, b.footprint.Sets) {
		wanted[column] = true
	}
	for _, ix := range b.table.Indexes {
		for column, needed := range ix.Needs(b.table) {
			wanted[column] = wanted[column] || needed
		}
	}
	if !slices.Contains(wanted, false) {
		return nil
	}
	return wanted
}

// readSome returns how many bytes it read.
func (b *write) readSome(ctx context.Context, places []int, wanted []bool, found *reading) (size int, err error) {
	keys := make([][]byte, len(places))
	for i, place := range places {
		keys[i] = b.keys[place]
	}

	rows, got, err := b.protocol.read(ctx, b, keys, wanted)
	if err != nil {
		return 0, err
	}

	if versioningOf(b.table).recorded() {
		if b.storeNow, err = b.StoreClock(ctx); err != nil {
			return 0, err
		}
	}

	reader := b.table.NewReader(got)
	for i, stored := range rows {
		stored.Key = keys[i]
		version := schema.VersionOf(stored)
		b.at.raiseAbove(version.Number)
		for _, cell := range stored.Cells {
			size += len(cell.Value) + cellOverhead
			if len(cell.Qualifier) > 0 {
				b.at.raiseAbove(cell.Timestamp)
			}
		}

		c := change{place: places[i], key: keys[i], stored: stored, old: b.table.NewRow(), whole: got == nil}
		c.version = version
		for column := range got {
			c.old[column] = unread
		}
		if !reader.Decode(stored, c.old) {
			c.old = nil
		}
		if err := b.decide(c, found); err != nil {
			return 0, err
		}
	}
	return size, nil
}

// decide asks the edit about a row, and adds what is to be done to found.
func (b *write) decide(c change, found *reading) error {
	row, matched, err := b.edit(c.place, c.old)
	if err != nil {
		return err
	}

	if !matched || slices.Equal(c.old, row) {
		found.keys = append(found.keys, c.key)
		if matched {
			found.unchanged++
		}
		return nil
	}

	c.row = row
	c.exists = row != nil
	c.whole = c.whole || c.old == nil
	if err := b.protocol.plan(b, &c); err != nil {
		return err
	}
	if found.size > changeBytes {
		found.deferred = append(found.deferred, c.place)
		return nil
	}

	// What was read must not stay in memory until the whole batch has been.
	if len(b.keys) > smallBatch || c.size() > largestPatches {
		c.stored = store.Row{}
		c.old, c.row = nil, nil
		c.whole = false
		c.version.Stored = slices.Clone(c.version.Stored)
	}
	found.size += c.writeSize()
	found.keys = append(found.keys, c.key)
	found.changes = append(found.changes, c)
	return nil
}

func (c *change) size() (size int) {
	for _, row := range [][]value.Value{c.old, c.row} {
		for i := range row {
			size += len(row[i].Text())
		}
	}
	return size
}

func (w *rowWrite) writeSize() (size int) {
	for _, cell := range w.guard.Puts {
		size += len(cell.Value) + cellOverhead
	}
	for _, test := range w.guard.IfAll {
		size += len(test.Value)
	}
	for _, m := range w.moves {
		size += len(m.entry.Key) + len(m.entry.Value)
	}
	return size
}

// setTimestamps gives all of a write's cells one timestamp.
func setTimestamps(m *store.Mutation, timestamp int64) {
	for i := range m.Puts {
		m.Puts[i].Timestamp = timestamp
	}
	for i := range m.Deletes {
		m.Deletes[i].Timestamp = timestamp
	}
}
