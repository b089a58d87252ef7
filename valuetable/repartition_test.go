package valuetable

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

// fixture is an index on integers in a store.
type fixture struct {
	*testing.T
	Redrawing
	store   *memstore.Store
	version int64
	// retired holds the name of every set that has gone out of use.
	retired map[string]bool
}

func newFixture(t *testing.T, g schema.Granularity) *fixture {
	f := &fixture{T: t, store: memstore.New(), retired: map[string]bool{}}
	var err error
	f.Layouts = NewLayouts(f.store)
	f.Catalog, err = catalog.Open(t.Context(), f.store, true)
	f.check(errors.Join(err, f.store.CreateTable(t.Context(), schema.Spec("ix", nil))))
	t.Cleanup(f.Catalog.Close)
	table, _ := indexOn(value.Integer, false, g)
	_, err = f.Catalog.Change(t.Context(), func(s *catalog.Snapshot) error {
		s.Tables = append(s.Tables, table)
		return nil
	})
	f.check(err)
	return f
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) index() *schema.Index { return f.Catalog.Last().Tables[0].Indexes[0] }

// layout is read as another process would.
func (f *fixture) layout() *Layout {
	f.Helper()
	l, _, err := NewLayouts(f.store).Get(f.Context(), f.index(), f.index().Layout)
	f.check(err)
	return l
}

func (f *fixture) mutate(mutations ...store.Mutation) {
	_, err := f.store.Mutate(f.Context(), mutations)
	f.check(err)
}

func entryKey(v, row int) []byte {
	return keycodec.Append(valueKey(value.NewInt(int64(v)), false), value.NewInt(int64(row)), false)
}

// put adds entries of about 500 bytes: so many rows for each value from first up to end.
func (f *fixture) put(first, end, rows int) {
	f.version++
	for v := first; v < end; v++ {
		for row := range rows {
			f.mutate(schema.Put("ix", entryKey(v, row), make([]byte, 490), f.version))
		}
	}
}

func (f *fixture) remove(first, end int) {
	f.version++
	for v := first; v < end; v++ {
		f.mutate(schema.Delete("ix", entryKey(v, 0), f.version))
	}
}

func ids(l *Layout) (all []string) {
	for i := range l.Len() {
		all = append(all, l.ID(i))
	}
	return all
}

func (f *fixture) blocks(l *Layout) []sets.Packed {
	blocks, _, err := sets.Load(f.Context(), f.store, "ix", ids(l), sets.Limits{Set: 1 << 30, Total: 1 << 30})
	f.check(err)
	return blocks
}

// misfits names the sets that a node would report.
func (f *fixture) misfits(fit Fit) (found []string) {
	l := f.layout()
	for i, block := range f.blocks(l) {
		if l.Judge(f.index(), i, block) == fit {
			found = append(found, l.ID(i))
		}
	}
	return found
}

// repartition checks what must hold of every layout.
func (f *fixture) repartition(names ...string) *Layout {
	f.Helper()
	old := f.layout()
	f.check(f.Redraw(f.Context(), f.index().ID, names))
	l := f.layout()
	section := Section(f.index())
	at := section.Start
	for i, id := range ids(l) {
		r := sets.Range(id)
		if !bytes.Equal(r.Start, at) || r.Empty() || l.Position(id) != i || f.retired[id] {
			f.Fatalf("set %d, %x, leaves a gap, is not found, or has an old name", i, r)
		}
		at = r.Stop
	}

	if !bytes.Equal(at, section.Stop) || f.index().Shadow.Generation != 0 || len(f.stored()) > 1 {
		f.Fatalf("the layout ends at %x, has the shadow %v, and %d are stored", at, f.index().Shadow, len(f.stored()))
	}

	for _, id := range ids(old) {
		f.retired[id] = l.Position(id) < 0
	}
	return l
}

func (f *fixture) stored() (rows []schema.Entry) {
	f.check(catalog.Each(f.Context(), f.store, catalog.Layout.Prefix(f.index().ID), func(row store.Row) error {
		rows = append(rows, schema.EntryOf(row))
		return nil
	}))
	return rows
}

func (f *fixture) largest(l *Layout) int {
	return len(slices.MaxFunc(f.blocks(l), func(a, b sets.Packed) int { return len(a) - len(b) }))
}

func setsOf(l *Layout, v int) int {
	first, end := l.Span(store.PrefixRange(valueKey(value.NewInt(int64(v)), false)))
	return end - first
}

func TestSetsSplitAndMerge(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	if l := f.repartition(); l.Len() != 1 || len(f.misfits(TooSmall)) != 0 {
		t.Fatalf("an empty index has %d sets", l.Len())
	}

	f.put(0, 900, 1)
	grown := f.repartition(f.misfits(TooLarge)...)
	if ref := f.index().Layout; grown.Len() != 100 || f.largest(grown) > targetSize+600 || ref.Rows != 900 || ref.Sets != 100 {
		t.Fatalf("%d sets, the largest of %d bytes, recorded as %+v", grown.Len(), f.largest(grown), ref)
	}
	if before := f.index().Layout; !reflect.DeepEqual(f.repartition(), grown) || f.index().Layout != before {
		t.Fatal("a layout that fits was replaced")
	}

	f.put(450, 459, 20)
	skewed := f.repartition(f.misfits(TooLarge)...)
	kept := len(slices.DeleteFunc(ids(grown), func(id string) bool { return skewed.Position(id) < 0 }))
	if skewed.Len() != 108 || kept != 99 || len(f.misfits(TooLarge)) != 0 {
		t.Fatalf("after skew, %d sets of which %d kept their names", skewed.Len(), kept)
	}

	for v := range 900 {
		if setsOf(skewed, v) != 1 {
			t.Fatalf("value %d is in %d sets", v, setsOf(skewed, v))
		}
	}

	f.remove(0, 450)
	if shrunk := f.repartition(f.misfits(TooSmall)...); shrunk.Len() != 59 {
		t.Fatalf("after deleting 50 sets, %d are left", shrunk.Len())
	}

	f.put(0, 450, 1)
	if again := f.repartition(); again.Len() != 108 {
		t.Fatalf("after putting them back, %d sets", again.Len())
	}
}

func TestEmptiedSetsJoinThoseEmptiedBefore(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	f.put(0, 900, 1)
	grown := f.repartition()
	for round := range 10 {
		f.remove(45*round, 45*round+45)
		f.repartition(grown.ID(5*round), grown.ID(5*round+4)) // the three between are other nodes'
	}

	if empty := f.layout().Find(entryKey(450, 0)); empty != 1 {
		t.Errorf("%d sets lie before the first entry", empty)
	}
	if rows := f.index().Layout.Rows; rows < 440 || rows > 460 {
		t.Errorf("450 entries are taken for %d", rows)
	}
}

func TestAHugeValueIsCutAlongTheNextColumn(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	f.put(0, 30, 1)
	f.put(10, 11, 2000)
	f.put(20, 21, 200)
	l := f.repartition()
	if setsOf(l, 10) != 8 || setsOf(l, 20) != 1 || f.largest(l) > pieceSize+2*targetSize || len(f.misfits(TooLarge)) != 0 {
		t.Errorf("the values are in %d and %d sets, the largest of %d bytes", setsOf(l, 10), setsOf(l, 20), f.largest(l))
	}
	if first, end := l.Span(store.Range{Start: entryKey(10, 1000), Stop: entryKey(10, 1010)}); end-first != 1 {
		t.Errorf("ten rows of the value are in %d sets", end-first)
	}
}

func TestRisingValuesSplitOnlyTheLastSet(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	for step := range 20 {
		before := f.layout()
		f.put(50*step, 50*step+50, 1)
		l := f.repartition(f.misfits(TooLarge)...)
		if closed := before.Len() - 1; l.Len() <= before.Len() || !slices.Equal(ids(l)[:closed], ids(before)[:closed]) || f.largest(l) > slack*targetSize {
			t.Fatalf("step %d went from %d sets to %d, the largest of %d bytes", step, before.Len(), l.Len(), f.largest(l))
		}
	}
}

func TestRandomHistoriesConverge(t *testing.T) {
	for seed := range uint64(5) {
		f := newFixture(t, schema.Granularity{})
		random := rand.New(rand.NewPCG(seed, 0))
		for range 25 {
			first := random.IntN(600) - 300
			count := random.IntN(300)
			if random.IntN(2) == 0 {
				f.remove(first, first+2*count)
			} else {
				f.put(first, first+count, 1)
			}
			f.repartition(slices.DeleteFunc(ids(f.layout()), func(string) bool { return random.IntN(4) == 0 })...)
		}

		if l := f.repartition(); f.largest(l) > slack*targetSize+100 || len(f.misfits(TooLarge)) != 0 {
			t.Errorf("seed %d leaves a set of %d bytes", seed, f.largest(l))
		}
	}
}

func TestListingsAreCutIntoPages(t *testing.T) {
	f := newFixture(t, schema.Granularity{Exact: true})
	buckets := BucketsOf(f.Catalog.Last().Tables[0], f.index())
	f.put(0, 100, 1)
	for v := range 3000 {
		bucket, _ := buckets.Holding(entryKey(v, 0))
		f.mutate(schema.Put("ix", Listing(bucket).Key, Listing(bucket).Value, 1))
	}

	l := f.repartition()
	listed := 0
	for _, page := range f.blocks(l) {
		listed += page.Len()
	}
	if l.Len() < 10 || listed != 3000 {
		t.Errorf("%d pages hold %d listings", l.Len(), listed)
	}
}

func TestALayoutStaysSmall(t *testing.T) {
	_, ix := indexOn(value.Text, false, schema.Granularity{})
	partition := func(prefix string, count int) *Layout {
		d := NewDrawer(ix, newLayout(ix, []cut{{start: Section(ix).Start, born: 1}}))
		data := make([]byte, targetSize)
		d.Measure(0)
		for i := range count {
			d.Add(schema.Entry{Key: valueKey(value.NewText(string(binary.BigEndian.AppendUint32([]byte(prefix), uint32(i)))), false), Value: data})
		}
		l, _, _ := d.Finish()
		return l
	}

	many := partition("", maxSets+1000)
	if many.Len() > maxSets || many.Len() < maxSets/2 {
		t.Errorf("%d sets", many.Len())
	}
	if long := partition(strings.Repeat("x", 4*maxBoundary), 100); long.Len() != 1 {
		t.Errorf("values that differ only far from their start are cut into %d sets", long.Len())
	}

	f := newFixture(t, schema.Granularity{})
	ref, err := f.Layouts.Save(t.Context(), ix, many, schema.LayoutRef{Generation: 2})
	f.check(err)
	if read, rows, err := NewLayouts(f.store).Get(t.Context(), ix, ref); err != nil || rows == 0 || !reflect.DeepEqual(read, many) {
		t.Errorf("the layout came back changed from %d rows: %v", rows, err)
	}
}

func TestWritersKnowALayoutBeforeAndAfterReadersUseIt(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	f.put(0, 100, 1)
	var states [][2]uint64
	f.store.Watch(func(_ string, key []byte) {
		if s, err := f.Catalog.Refresh(t.Context()); err == nil && string(key) == "catalog" {
			ix := s.Tables[0].Indexes[0]
			states = append(states, [2]uint64{ix.Layout.Generation, ix.Shadow.Generation})
		}
	})

	f.repartition()
	if !slices.Equal(states, [][2]uint64{{1, 2}, {2, 1}, {2, 0}}) {
		t.Errorf("the layout and its shadow went through %v", states)
	}
}

func TestAnotherProcessFinishesOrOvertakes(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	f.put(0, 100, 1)
	was := f.index()
	stale := f.layout()
	ctx, crash := context.WithCancel(t.Context())
	crashing := Redrawing{Layouts: NewLayouts(f.store), Catalog: f.Catalog, BeforeUse: func(context.Context, *Layout) { crash() }}
	if err := crashing.Redraw(ctx, was.ID, nil); err == nil || f.index().Shadow.Generation != 2 {
		t.Fatalf("the crash gave %v and left %+v", err, f.index())
	}

	want := f.repartition()
	f.check(f.Publish(t.Context(), was, stale, schema.LayoutRef{Generation: 2}))
	if want.Len() == 1 || !reflect.DeepEqual(f.layout(), want) || len(f.stored()) != 1 {
		t.Errorf("%d sets became %d, with %d layouts stored", want.Len(), f.layout().Len(), len(f.stored()))
	}
}

func TestADamagedLayoutIsSeenAndReplaced(t *testing.T) {
	f := newFixture(t, schema.Granularity{})
	f.put(0, 100, 1)
	old := f.repartition()
	row := f.stored()[0]
	for at := range row.Value {
		flipped := slices.Clone(row.Value)
		flipped[at] ^= 0x10
		for _, damaged := range [][]byte{flipped, row.Value[:at]} {
			f.mutate(schema.Put(catalog.Table, row.Key, damaged, 1))
			if _, _, err := f.Layouts.Read(t.Context(), f.index(), f.index().Layout); !errors.Is(err, ErrNoLayout) {
				t.Fatalf("damage at byte %d gives %v", at, err)
			}
		}
	}

	f.check(f.Reset(t.Context(), f.index()))
	l := f.repartition()
	if l.Len() != old.Len() || f.index().Uncached || slices.ContainsFunc(ids(old), func(id string) bool { return l.Position(id) >= 0 }) {
		t.Errorf("%d sets became %d, perhaps under old names, in %+v", old.Len(), l.Len(), f.index())
	}
}

// The checksum is made to fit, or no input would get past it.
func FuzzLayout(f *testing.F) {
	_, ix := indexOn(value.Integer, false, schema.Granularity{})
	seed := newLayout(ix, []cut{{[]byte("e"), 1, 10}, {[]byte("e!\x07"), 2, 300}, {[]byte("e!\x09"), 2, 0}}).encode()
	f.Add(seed[:len(seed)-crc32.Size], []byte("!\x08"))
	f.Fuzz(func(t *testing.T, body, rest []byte) {
		cuts := decodeCuts(binary.BigEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body)), Section(ix))
		if cuts == nil {
			return
		}
		l := newLayout(ix, cuts)
		key := append([]byte{schema.EntrySection}, rest...)
		if !sets.Range(l.ID(l.Find(key))).Contains(key) || len(l.names) > maxBoundary*len(body) {
			t.Errorf("%x is not in its set, or %d bytes became %d", key, len(body), len(l.names))
		}
	})
}
