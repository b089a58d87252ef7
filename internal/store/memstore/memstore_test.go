package memstore

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/storetest"
)

func TestContract(t *testing.T) {
	for _, batch := range []int{1, defaultScanBatch} {
		t.Run(fmt.Sprint("batch", batch), func(t *testing.T) {
			storetest.Run(t, func(*testing.T) store.Store {
				s := New()
				s.SetScanBatch(batch)
				return s
			})
		})
	}
}

var family = []byte("f")

func newTable(t *testing.T) *Store {
	s := New()
	spec := store.TableSpec{Name: "t", Families: []store.Family{{Name: "f", KeepTombstones: time.Minute}}}
	if err := s.CreateTable(t.Context(), spec); err != nil {
		t.Fatal(err)
	}
	return s
}

func mutate(t *testing.T, s *Store, key string, m store.Mutation) {
	t.Helper()
	m.Table = "t"
	m.Key = []byte(key)
	if _, err := s.Mutate(t.Context(), []store.Mutation{m}); err != nil {
		t.Fatal(err)
	}
}

func put(timestamp int64) store.Mutation {
	return store.Mutation{Puts: []store.Cell{{Family: family, Timestamp: timestamp}}}
}

func TestCompactDropsOnlyUnprotectedTombstones(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTable(t)
		now := time.Now().UnixMilli()
		mutate(t, s, "k", store.Mutation{Deletes: []store.Tombstone{{Column: store.Column{Family: family}, Timestamp: now}}})
		for want := range 2 {
			time.Sleep(time.Minute)
			s.Compact()
			mutate(t, s, "k", put(now))
			if rows, err := s.Get(t.Context(), "t", [][]byte{[]byte("k")}, nil); err != nil || len(rows[0].Cells) != want {
				t.Fatalf("after %d minutes: %v, %v", want+1, rows, err)
			}
		}
	})
}

func TestEachBatchSeesTheTableAsItIsThen(t *testing.T) {
	s := newTable(t)
	s.SetScanBatch(1)
	var watched, scanned []string
	s.Watch(func(table string, key []byte) { watched = append(watched, table+"/"+string(key)) })
	mutate(t, s, "a", put(1))
	mutate(t, s, "rejected", store.Mutation{If: &store.Condition{Family: family, Value: family}})
	err := store.EachBatch(t.Context(), s, "t", store.Scan{}, func(rows []store.Row) error {
		scanned = append(scanned, string(rows[0].Key))
		mutate(t, s, "b", put(1))
		return nil
	})

	if err != nil || !slices.Equal(scanned, []string{"a", "b"}) || !slices.Equal(watched, []string{"t/a", "t/b", "t/b"}) {
		t.Errorf("scanned %v, watched %v, %v", scanned, watched, err)
	}
}
