package query

import (
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

type row = []value.Value

// world is one table with its indexes in a store. It is the queries' Source, and
// keeps the rows apart from the store for the oracle.
type world struct {
	t       testing.TB
	store   *memstore.Store
	table   *schema.Table
	rows    map[string]row
	version int64
	now     int64
	// expires is when entries written from now on expire; zero is never.
	expires int64
	// blind has Share say that it cannot tell.
	blind     bool
	allCached bool
	// beforeCall runs before each read of the store, which fails if it does.
	beforeCall func() error
	open       int
	// calls has the Source's methods run one at a time.
	calls *sync.Mutex
	// scans and gets note what was asked of the store.
	scans []store.Scan
	gets  [][][]byte
}

// ending says how far a write gets.
type ending int

const (
	completes ending = iota
	diesBeforeRow
	diesAfterRow
)

func newWorld(t testing.TB, statements ...string) *world {
	w := &world{t: t, store: memstore.New(), rows: map[string]row{}, now: 1, calls: &sync.Mutex{}}
	w.store.SetScanBatch(3)
	for _, text := range statements {
		w.exec(text, completes)
	}
	return w
}

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) parse(text string) sql.Statement {
	w.t.Helper()
	statement, _, err := sql.Parse(text)
	w.check(err)
	return statement
}

func (w *world) selectOf(text string) *sql.Select {
	w.t.Helper()
	return w.parse(text).(*sql.Select)
}

func (w *world) exec(text string, end ending) {
	switch s := w.parse(text).(type) {
	case *sql.CreateTable:
		w.createTable(s.Name, s.Columns, s.Key, nil)
	case *sql.Attach:
		w.createTable(s.Name, s.Columns, s.Key, &schema.Attachment{})
	case *sql.CreateIndex:
		w.createIndex(s)
	case *sql.Insert:
		for _, operands := range s.Rows {
			r := w.table.NewRow()
			for i, operand := range operands {
				var err error
				r[i], err = value.Convert(operand.Value, w.table.Columns[i].Type)
				w.check(err)
			}
			w.write(w.keyOf(r), r, end)
		}
	case *sql.Delete:
		for _, key := range w.matching(s.Where) {
			w.write([]byte(key), nil, end)
		}
	default:
		w.t.Fatalf("cannot run %s", text)
	}
}

func (w *world) createTable(name string, columns []schema.Column, key []string, attached *schema.Attachment) {
	var err error
	w.table, err = schema.NewTable(name, columns, key, attached)
	w.check(err)
	w.table.Source = name
	w.rows = map[string]row{}
	w.check(w.store.CreateTable(w.t.Context(), schema.Spec(name, nil)))
}

func (w *world) createIndex(s *sql.CreateIndex) {
	ix := &schema.Index{Name: s.Name, Source: s.Name, State: schema.Ready}
	if s.Async {
		ix.State = schema.Building
	}

	for _, c := range s.Columns {
		ix.Columns = append(ix.Columns, schema.IndexColumn{Column: w.table.Column(c.Name), Descending: c.Descending})
	}

	for column, c := range w.table.Columns {
		if (s.IncludeAll || slices.Contains(s.Include, c.Name)) && !ix.Covers(w.table, column) {
			ix.Include = append(ix.Include, column)
		}
	}

	w.table.Indexes = append(w.table.Indexes, ix)
	w.check(w.store.CreateTable(w.t.Context(), schema.Spec(ix.Source, nil)))
	for key, r := range w.rows {
		w.putEntry(ix, []byte(key), r, ix.AppendEntryValue(nil, r, w.expires))
	}
}

func (w *world) keyOf(r row) []byte {
	key, err := w.table.AppendKey(nil, r)
	w.check(err)
	return key
}

func (w *world) keys() []string { return slices.Sorted(maps.Keys(w.rows)) }

func (w *world) matching(where *sql.Expr) []string {
	return slices.DeleteFunc(w.keys(), func(key string) bool {
		return oracle{table: w.table}.truth(where, []row{w.rows[key]}) != yes
	})
}

func (w *world) mutate(m store.Mutation) {
	_, err := w.store.Mutate(w.t.Context(), []store.Mutation{m})
	w.check(err)
}

func (w *world) tick() int64 {
	w.version++
	return w.version
}

func (w *world) putEntry(ix *schema.Index, key []byte, r row, entryValue []byte) {
	if r != nil {
		w.mutate(schema.Put(ix.Source, ix.AppendEntryKey(nil, r, key), entryValue, w.tick()))
	}
}

// write replaces a row, or deletes it if next is nil, in the steps of a real write.
func (w *world) write(key []byte, next row, end ending) {
	old := w.rows[string(key)]
	for _, ix := range w.table.Indexes {
		w.putEntry(ix, key, old, schema.PendingValue)
		w.putEntry(ix, key, next, schema.PendingValue)
	}
	if end == diesBeforeRow {
		return
	}

	w.putRow(key, next)
	if end == diesAfterRow {
		return
	}

	for _, ix := range w.table.Indexes {
		if old != nil {
			w.mutate(schema.Delete(ix.Source, ix.AppendEntryKey(nil, old, key), w.tick()))
		}
		if next != nil {
			w.putEntry(ix, key, next, ix.AppendEntryValue(nil, next, w.expires))
		}
	}
}

func (w *world) putRow(key []byte, r row) {
	whole := store.Column{Family: schema.Family, WholeFamily: true}
	m := store.Mutation{Table: w.table.Source, Key: key, Deletes: []store.Tombstone{{Column: whole, Timestamp: w.tick()}}}
	version := w.tick()
	if w.table.Attached == nil {
		m.Puts = append(m.Puts, schema.NewVersion(version, r != nil, 1).Cell())
	}

	for i, v := range r {
		c := &w.table.Columns[i]
		if !v.IsNull() && !w.table.InKey(i) {
			cell, err := c.Cell(v)
			w.check(err)
			m.Puts = append(m.Puts, store.Cell{Family: c.Family, Qualifier: c.Qualifier, Value: cell, Timestamp: version})
		}
	}

	w.mutate(m)
	delete(w.rows, string(key))
	if r != nil {
		w.rows[string(key)] = r
	}
}

func (w *world) plan(sel *sql.Select, opts Options, params ...value.Value) (*Plan, error) {
	return NewPlan(w.t.Context(), w, w.table, sel, params, opts)
}

// run returns a plan's rows, and checks that it leaves no scanner open.
func (w *world) run(p *Plan) (rows []row, stats Stats, err error) {
	return w.drain(p.Run(w.t.Context()), len(p.Columns()))
}

func (w *world) drain(cursor *Cursor, width int) (rows []row, stats Stats, err error) {
	for {
		var batch []value.Value
		if batch, err = cursor.Next(); len(batch) == 0 {
			break
		}
		rows = slices.AppendSeq(rows, slices.Chunk(slices.Clone(batch), width))
	}

	stats = cursor.Stats()
	cursor.Close()
	if w.open != 0 {
		w.t.Fatalf("%d scanners are left open", w.open)
	}
	return rows, stats, err
}

func (w *world) call() error {
	if w.beforeCall == nil {
		return nil
	}
	return w.beforeCall()
}

// scanner reads nothing ahead, so that writes between two batches show.
type scanner struct {
	store.Scanner
	world *world
	stats *Stats
	rest  []store.Row
}

func (w *world) scan(ctx context.Context, table string, scan store.Scan, stats *Stats) *scanner {
	for i, r := range scan.Ranges {
		if r.Empty() || (i > 0 && (len(scan.Ranges[i-1].Stop) == 0 || bytes.Compare(scan.Ranges[i-1].Stop, r.Start) > 0)) {
			w.t.Fatalf("ranges are empty, out of order or overlap: %q", scan.Ranges)
		}
	}
	w.open++
	scan.Filtered = &stats.StoreRows
	return &scanner{Scanner: w.store.Scan(ctx, table, scan), world: w, stats: stats}
}

func (s *scanner) Next() ([]store.Row, error) {
	s.world.calls.Lock()
	defer s.world.calls.Unlock()

	if err := s.world.call(); err != nil {
		return nil, err
	}
	rows, err := s.Scanner.Next()
	s.stats.StoreRows += int64(len(rows))
	return rows, err
}

func (s *scanner) Close() {
	s.world.open--
	s.Scanner.Close()
}

type scannedEntries struct{ *scanner }

func (scannedEntries) Atomic() bool { return false }

func (e scannedEntries) Next(batch []schema.Entry) (count int, err error) {
	if len(e.rest) == 0 {
		e.rest, err = e.scanner.Next()
	}
	for ; count < len(batch) && len(e.rest) > 0; count, e.rest = count+1, e.rest[1:] {
		batch[count] = schema.EntryOf(e.rest[0])
	}
	return count, err
}

func (w *world) Entries(ctx context.Context, read IndexRead, stats *Stats) Entries {
	if len(read.Ranges) == 0 || slices.ContainsFunc(read.Ranges, func(r store.Range) bool {
		return len(r.Start) == 0 || r.Start[0] != schema.EntrySection || len(r.Stop) == 0
	}) {
		w.t.Fatalf("ranges leave the entries: %q", read.Ranges)
	}
	return scannedEntries{w.scan(ctx, read.Index.Source, store.Scan{Ranges: read.Ranges, Reverse: read.Reverse}, stats)}
}

func (w *world) Scan(ctx context.Context, table *schema.Table, scan store.Scan, stats *Stats) store.Scanner {
	w.scans = append(w.scans, scan)
	return w.scan(ctx, table.Source, scan, stats)
}

func (w *world) Get(ctx context.Context, table *schema.Table, keys [][]byte, columns []store.Column, stats *Stats) ([]store.Row, error) {
	w.calls.Lock()
	defer w.calls.Unlock()

	w.gets = append(w.gets, slices.Clone(keys))
	if err := w.call(); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(keys, func(key []byte) bool { return len(key) == 0 || len(key) > store.MaxKeySize }) {
		return nil, errors.New("HBase would refuse this key")
	}
	stats.StoreRows += int64(len(keys))
	return w.store.Get(ctx, table.Source, keys, columns)
}

func (w *world) Share(ctx context.Context, index *schema.Index, ranges []store.Range) (float64, bool) {
	if w.blind {
		return 0, false
	}
	count := 0
	w.check(store.EachBatch(ctx, w.store, index.Source, store.Scan{Ranges: ranges}, func(rows []store.Row) error {
		count += len(rows)
		return nil
	}))
	return min(1, float64(count)/float64(max(1, len(w.rows)))), true
}

func (w *world) Describe(context.Context, IndexRead) ([]string, error) { return nil, nil }

func (w *world) Now(context.Context) (int64, error) {
	w.calls.Lock()
	defer w.calls.Unlock()
	return w.now, w.call()
}

// CachedRows has most rows; unless allCached, it lacks some and has damaged others.
func (w *world) CachedRows(_ context.Context, table *schema.Table, keys, packed [][]byte, stats *Stats) {
	w.calls.Lock()
	defer w.calls.Unlock()

	for i, key := range keys {
		stats.Sets++
		switch luck, r := crc32.ChecksumIEEE(key)%8, w.rows[string(key)]; {
		case luck == 0 && !w.allCached:
			packed[i] = []byte{0xff}
		case luck <= 2 && !w.allCached:
			packed[i] = nil
		case r == nil:
			packed[i] = []byte{}
			stats.CacheHits++
		default:
			packed[i] = table.RowEntry(r, schema.Version{}, 0).PackedRow()
			stats.CacheHits++
		}
	}
}
