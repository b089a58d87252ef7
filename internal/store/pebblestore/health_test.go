package pebblestore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/baddisk"
)

// noise does not compress.
func noise(size int) string {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(rand.Uint32())
	}
	return string(data)
}

func lazily(m store.Mutation) store.Mutation {
	m.Lazy = true
	return m
}

func expectNoSpace(t *testing.T, s *Store, want store.Outcome) {
	t.Helper()
	outcomes, err := s.Mutate(t.Context(), []store.Mutation{put("refused", 1, "v")})
	if outcomes[0] != want || !errors.Is(err, store.ErrNoSpace) || !errors.Is(s.Health(), store.ErrNoSpace) {
		t.Fatalf("a write gave %v, %v, and the health is %v", outcomes, err, s.Health())
	}
}

func expectContents(t *testing.T, s *Store, want string) {
	t.Helper()
	if got := contents(t, s); got != want {
		t.Fatalf("got %.300q, want %.300q", got, want)
	}
}

func expectRows(t *testing.T, s *Store, keys [][]byte) {
	t.Helper()
	rows, err := s.Get(t.Context(), "t", keys, nil)
	must(t, err)
	for _, row := range rows {
		if len(row.Cells) == 0 {
			t.Fatalf("the acknowledged row %s is lost", row.Key)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatal("gave up waiting until ", what)
		}
	}
}

func TestAFullDiskLeavesTheStoreReadable(t *testing.T) {
	dir := t.TempDir()
	disk := baddisk.NewSmall()
	s := openTable(t, dir, disk)
	mutate(t, s, put("a", 1, "durable"))
	mutate(t, s, lazily(put("b", 1, "lazy")))

	disk.Fill()
	expectNoSpace(t, s, store.Unknown)
	expectContents(t, s, "a=durable b=lazy ")
	expectNoSpace(t, s, store.Refused)
	if err := s.DropTable(t.Context(), "t"); !errors.Is(err, store.ErrNoSpace) {
		t.Errorf("dropping a table gave %v", err)
	}

	// The durable write vouches for the lazy one before it, though the disk failed between.
	disk.Enlarge()
	mutate(t, s, put("c", 1, "later"))
	expectContents(t, openTable(t, baddisk.Read(t, dir).Write(t), vfs.Default), "a=durable b=lazy c=later ")
}

func TestOpeningOnAFullDisk(t *testing.T) {
	dir := t.TempDir()
	disk := baddisk.NewSmall()
	s := openTable(t, dir, disk)
	mutate(t, s, put("a", 1, "kept"))
	must(t, s.Close())
	before := baddisk.Read(t, dir)

	disk.Fill()
	for range 3 {
		s, err := open(dir, disk)
		must(t, err)
		expectContents(t, s, "a=kept ")
		expectNoSpace(t, s, store.Refused)
		must(t, s.Close())
	}
	if after := baddisk.Read(t, dir); len(before.Lost(after)) > 0 || len(after) != len(before) {
		t.Errorf("the openings changed %v and left %v", before.Lost(after), after.Lost(before))
	}

	s, err := open(dir, disk)
	must(t, err)
	defer s.Close()
	disk.Enlarge()
	eventually(t, "a store that nobody writes recovers", func() bool { return s.Health() == nil })
	mutate(t, s, put("b", 1, "new"))
	expectContents(t, s, "a=kept b=new ")
}

// The first operation that changes the disk fails, then the second, and so on. All
// after it fail too, until the disk is mended.
func TestEveryWriteToTheDiskMayFail(t *testing.T) {
	large := noise(300 << 10) // more than the first memtable
	for first := int64(1); ; first++ {
		var left atomic.Int64
		var mended atomic.Bool
		left.Store(first)
		files := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
			fallible := op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpMkdirAll && op.Kind != errorfs.OpFileClose
			if fallible && !mended.Load() && left.Add(-1) <= 0 {
				return syscall.ENOSPC
			}
			return nil
		}))

		dir := t.TempDir()
		s := openTable(t, dir, vfs.Default)
		mutate(t, s, put("old", 1, "v"))
		must(t, s.Close())

		s, err := open(dir, files)
		must(t, err)
		acknowledged := [][]byte{[]byte("old")}
		for i, m := range []store.Mutation{put("a", 1, "v"), lazily(put("b", 1, large)), put("c", 1, large), lazily(put("d", 1, "v")), put("e", 1, large)} {
			if _, err := s.Mutate(t.Context(), []store.Mutation{m}); err == nil {
				acknowledged = append(acknowledged, m.Key)
			} else if !errors.Is(err, store.ErrNoSpace) {
				t.Fatalf("failing from operation %d: %v", first, err)
			}

			_ = s.read(func() error {
				if i == 3 && s.Health() == nil {
					return s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false)
				}
				return nil
			})
			expectRows(t, s, acknowledged)
		}

		mended.Store(true)
		mutate(t, s, put("last", 1, "v"))
		must(t, s.Close())
		s = openTable(t, dir, vfs.Default)
		expectRows(t, s, acknowledged)
		must(t, s.Close())

		if left.Load() > 0 {
			t.Log(first, "operations")
			return
		}
	}
}

func TestWritersAndReadersWhileRoomComesAndGoes(t *testing.T) {
	dir := t.TempDir()
	disk := baddisk.NewSmall()
	disk.Quota = true
	s := openTable(t, dir, disk)

	var done atomic.Bool
	var writers sync.WaitGroup
	acknowledged := make([][][]byte, 4)
	for w := range acknowledged {
		writers.Go(func() {
			for i := 0; !done.Load(); i++ {
				m := put(fmt.Sprint(w, "-", i), 1, noise(rand.IntN(20_000)))
				m.Lazy = i%2 == 0
				if _, err := s.Mutate(t.Context(), []store.Mutation{m}); err == nil {
					acknowledged[w] = append(acknowledged[w], m.Key)
				} else if !errors.Is(err, store.ErrNoSpace) {
					t.Error(err)
				}
				if _, err := s.Get(t.Context(), "t", [][]byte{m.Key}, nil); err != nil {
					t.Error(err)
				}
			}
		})
	}

	for range 5 {
		disk.Leave(dir, rand.Int64N(probeSize))
		eventually(t, "the disk is full", func() bool { return s.Health() != nil })
		disk.Fill()
		_, _ = s.Tables(t.Context())
		disk.Enlarge()
		eventually(t, "the store recovers", func() bool { return s.Health() == nil })
	}
	done.Store(true)
	writers.Wait()

	must(t, s.Close())
	s = openTable(t, dir, vfs.Default)
	for _, keys := range acknowledged {
		expectRows(t, s, keys)
	}
}

func TestALoadThatIsTooLargeCanBeDropped(t *testing.T) {
	dir := t.TempDir()
	disk := baddisk.NewSmall()
	s := openTable(t, dir, disk)
	disk.Leave(dir, 6<<20)

	var err error
	for i := 0; err == nil; i++ {
		_, err = s.Mutate(t.Context(), []store.Mutation{lazily(put(fmt.Sprint(i), 1, noise(100<<10)))})
	}
	if !errors.Is(err, store.ErrNoSpace) || s.Health() != nil {
		t.Fatalf("the load ended with %v, and the health is %v", err, s.Health())
	}

	full := baddisk.Used(dir)
	must(t, s.DropTable(t.Context(), "t"))
	eventually(t, "the table's space is free", func() bool { return baddisk.Used(dir) < full-2<<20 })
}

func TestFailingCompactionsNeitherFreezeNorBlock(t *testing.T) {
	s := openTable(t, t.TempDir(), noCompactions{vfs.Default})
	for range mostSublevels {
		mutate(t, s, put("a", 1, "v"), put("z", 1, "v"))
		must(t, s.db.Flush())
	}

	mutate(t, s, put("small", 1, "v"))
	outcomes, err := s.Mutate(t.Context(), []store.Mutation{put("large", 1, strings.Repeat("x", largeBatch))})
	if outcomes[0] != store.Refused || !errors.Is(err, store.ErrNoSpace) {
		t.Errorf("a large write gave %v, %v", outcomes, err)
	}
	expectContents(t, s, "a=v small=v z=v ")
	must(t, s.Close())
}

type noCompactions struct{ vfs.FS }

func (n noCompactions) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category == compacting {
		return nil, syscall.ENOSPC
	}
	return n.FS.Create(path, category)
}
