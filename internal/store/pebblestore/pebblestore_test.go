package pebblestore

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/storetest"
)

var family = []byte("f")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openTable opens a store that has the table "t".
func openTable(t testing.TB, dir string, files vfs.FS) *Store {
	t.Helper()
	s, err := open(dir, files)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	spec := store.TableSpec{Name: "t", Families: []store.Family{{Name: "f", KeepTombstones: time.Hour}, {Name: "ttl", TTL: 3 * time.Hour}}}
	if err := s.CreateTable(t.Context(), spec); !errors.Is(err, store.ErrTableExists) {
		must(t, err)
	}
	return s
}

func put(key string, timestamp int64, value string) store.Mutation {
	return store.Mutation{Table: "t", Key: []byte(key), Puts: []store.Cell{{Family: family, Timestamp: timestamp, Value: []byte(value)}}}
}

func mutate(t testing.TB, s *Store, mutations ...store.Mutation) {
	t.Helper()
	_, err := s.Mutate(t.Context(), mutations)
	must(t, err)
}

func contents(t testing.TB, s *Store) (text string) {
	err := store.EachBatch(t.Context(), s, "t", store.Scan{}, func(rows []store.Row) error {
		for _, row := range rows {
			text += fmt.Sprintf("%s=%s ", row.Key, row.Cells[0].Value)
		}
		return nil
	})
	if err != nil {
		return err.Error()
	}

	return text
}

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) store.Store {
		s, err := Open(t.TempDir())
		must(t, err)
		return s
	})
}

func TestAcknowledgedWritesSurviveTheProcess(t *testing.T) {
	if dir := os.Getenv("PEBBLESTORE_CRASH"); dir != "" {
		mutate(t, openTable(t, dir, vfs.Default), put("a", 1, "kept"))
		os.Exit(3)
	}

	dir := t.TempDir()
	child := func() string {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "PEBBLESTORE_CRASH="+dir)
		out, _ := cmd.CombinedOutput()
		return string(out)
	}
	if out := child(); out != "" {
		t.Fatalf("the store printed %q", out)
	}
	if got := contents(t, openTable(t, dir, vfs.Default)); got != "a=kept " {
		t.Errorf("after a crash: %q", got)
	}

	if out := child(); !strings.Contains(out, dir+": it is in use") {
		t.Errorf("a second process was told %q", out)
	}
}

func TestOpenRefuses(t *testing.T) {
	busy := t.TempDir()
	link := filepath.Join(t.TempDir(), "link")
	openTable(t, busy, vfs.Default)
	must(t, os.Symlink(busy, link))
	holding := func(name, text string) string {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return dir
	}

	foreign := holding("notes.txt", "")
	for dir, want := range map[string]string{
		busy:                                "in use",
		link:                                "in use",
		foreign:                             `holds "notes.txt"`,
		filepath.Join(foreign, "notes.txt"): "not a directory",
		holding(markerName, "other"):        "does not mark",
		holding(markerName, fmt.Sprintf(markerText, 2)): "has format 2",
	} {
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("Open(%s) = %v, want %q", dir, err, want)
		}
	}

	if entries, _ := os.ReadDir(foreign); len(entries) != 1 {
		t.Errorf("a refused folder now holds %v", entries)
	}
}

func TestRulesHoldAcrossFlushesAndRestarts(t *testing.T) {
	dir := t.TempDir()
	now := time.Now().UnixMilli()
	tombstone := store.Mutation{Table: "t", Key: []byte("b"), Deletes: []store.Tombstone{{Column: store.Column{Family: family}, Timestamp: now}}}
	lazy := put("c", 1, "lazy")
	lazy.Lazy = true
	for _, m := range []store.Mutation{put("a", 2, "first"), put("a", 2, "second"), put("a", 1, "older"), tombstone, put("b", now, "late"), lazy} {
		s := openTable(t, dir, vfs.Default)
		mutate(t, s, m)
		must(t, s.Close())
	}

	s := openTable(t, dir, vfs.Default)
	for range 2 {
		if got := contents(t, s); got != "a=second c=lazy " {
			t.Errorf("got %q", got)
		}
		must(t, s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
	}

	must(t, s.Close())
	if got := contents(t, s); got != errClosed.Error() {
		t.Errorf("a closed store gave %q", got)
	}
}

func TestSweepLeavesNothingBehind(t *testing.T) {
	s := openTable(t, t.TempDir(), vfs.Default)
	now := time.Now()
	mutate(t, s, put("deleted", 1, "v"), put("live", 1, "v"),
		store.Mutation{Table: "t", Key: []byte("deleted"), Deletes: []store.Tombstone{{Column: store.Column{Family: family}, Timestamp: now.UnixMilli()}}},
		store.Mutation{Table: "t", Key: []byte("expiring"), Puts: []store.Cell{{Family: []byte("ttl"), Timestamp: now.UnixMilli()}}})
	for _, step := range []struct {
		after time.Duration
		want  string
	}{{time.Hour - time.Minute, "ddrrr"}, {2 * time.Hour, "drr"}, {4 * time.Hour, "r"}} {
		must(t, s.sweep(t.Context(), now.Add(step.after).UnixMilli()))
		it, err := s.db.NewIter(nil)
		must(t, err)
		spaces := ""
		for it.First(); it.Valid(); it.Next() {
			if space := it.Key()[0]; space == dueSpace || space == rowSpace {
				spaces += string(space)
			}
		}

		must(t, it.Close())
		if spaces != step.want {
			t.Errorf("after %v the keys are %q, want %q", step.after, spaces, step.want)
		}
	}
}

func TestConditionalWriteIsNotSeenBeforeItIsDurable(t *testing.T) {
	var armed atomic.Bool
	syncing := make(chan struct{})
	fail := make(chan struct{})
	s := openTable(t, t.TempDir(), errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind != errorfs.OpFileSyncData || !strings.HasSuffix(op.Path, ".log") || !armed.Swap(false) {
			return nil
		}
		close(syncing)
		<-fail
		return errors.New("bad sector")
	})))

	mutate(t, s, put("0", 1, "before"), put("b", 1, "after"))
	m := put("a", 1, "lost")
	m.If = &store.Condition{Family: family}
	armed.Store(true)

	var calls sync.WaitGroup
	calls.Go(func() {
		if outcomes, err := s.Mutate(t.Context(), []store.Mutation{m}); outcomes[0] != store.Unknown || !strings.Contains(fmt.Sprint(err), "bad sector") {
			t.Errorf("the write gave %v, %v; want the failure of its sync", outcomes, err)
		}
	})

	<-syncing
	calls.Go(func() {
		// The first batch ends at the row, so the scan has to take that batch back.
		rows, err := s.Scan(t.Context(), "t", store.Scan{FirstBatch: 2}).Next()
		if err != nil || len(rows) != 2 || string(rows[0].Key) != "0" || string(rows[1].Key) != "b" {
			t.Errorf("a scan gave %v, %v", rows, err)
		}
	})
	calls.Go(func() {
		if rows, err := s.Get(t.Context(), "t", [][]byte{m.Key}, nil); err != nil || len(rows[0].Cells) > 0 {
			t.Errorf("a get gave %v, %v", rows, err)
		}
	})

	time.Sleep(20 * time.Millisecond) // lets the reads get ahead, if they can
	close(fail)
	calls.Wait()
}

// BenchmarkBulk loads, then scans, rows of ten 20-byte cells in random order.
func BenchmarkBulk(b *testing.B) {
	s := openTable(b, b.TempDir(), vfs.Default)
	batch := make([]store.Mutation, 2000)
	rows := uint64(0)
	for i := range batch {
		batch[i].Table = "t"
		for column := range byte(10) {
			batch[i].Puts = append(batch[i].Puts, store.Cell{Family: family, Qualifier: []byte{column}, Value: fmt.Appendf(nil, "%020x", uint64(i*10+int(column))*0x9e3779b97f4a7c15)})
		}
	}

	b.Run("write", func(b *testing.B) {
		for b.Loop() {
			for i := range batch {
				rows++
				batch[i].Key = fmt.Appendf(batch[i].Key[:0], "%016x", rows*0x9e3779b97f4a7c15)
			}
			mutate(b, s, batch...)
		}
		b.ReportMetric(float64(rows)/b.Elapsed().Seconds(), "rows/s")
	})

	b.Run("scan", func(b *testing.B) {
		read := 0
		for b.Loop() {
			must(b, store.EachBatch(b.Context(), s, "t", store.Scan{}, func(rows []store.Row) error {
				read += len(rows)
				return nil
			}))
		}
		b.ReportMetric(float64(read)/b.Elapsed().Seconds(), "rows/s")
	})
}

func TestConcurrentWritersShareTheirSyncs(t *testing.T) {
	const writers, rounds = 16, 10
	var syncs atomic.Int64
	s := openTable(t, t.TempDir(), errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") {
			syncs.Add(1)
			time.Sleep(5 * time.Millisecond) // a slow disk, on any machine
		}
		return nil
	})))

	var all sync.WaitGroup
	for w := range writers {
		all.Go(func() {
			for i := range rounds {
				m := put(fmt.Sprint(w, "-", i), 1, "v")
				m.If = &store.Condition{Family: family}
				if _, err := s.Mutate(t.Context(), []store.Mutation{m}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	all.Wait()

	t.Log(writers*rounds, "conditional writes took", syncs.Load(), "syncs")
	if syncs.Load() > writers*rounds/3 {
		t.Error("too few were shared")
	}
}

func TestAFilterKeepsNoCopyOfWhatItLeavesOut(t *testing.T) {
	const rows, rowSize = 2000, 1000
	s := openTable(t, t.TempDir(), vfs.Default)
	batch := []store.Mutation{put("wanted", 1, "needle")}
	for i := range rows {
		batch = append(batch, put(numbered(i), 1, strings.Repeat("x", rowSize)))
	}

	// A condition has the rows written whole. Pebble copies a merge operand to read it.
	batch[0].If = &store.Condition{Family: family}
	mutate(t, s, batch...)

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	keys := keysOf(t, s, store.Scan{Filter: []store.AnyOf{{{Family: family, Op: store.Equal, Value: []byte("needle")}}}})
	runtime.ReadMemStats(&after)

	if allocated := after.TotalAlloc - before.TotalAlloc; len(keys) != 1 || allocated > rows*rowSize/4 {
		t.Errorf("finding %v allocated %d bytes", keys, allocated)
	}
}
