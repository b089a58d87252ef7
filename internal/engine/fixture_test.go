package engine_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/engine/load"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store/memstore"
	"github.com/hibase-db/hibase/query"
)

// fixture is an engine and its nodes on a store in memory, without faults.
type fixture struct {
	*testing.T
	*assemble.Database
	members map[string]*member
}

// member counts the requests that clients send to one node and its set store.
type member struct {
	*assemble.Node
	setStore      *setstore.Memory
	gets, fetches atomic.Int64
}

func (m *member) Fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	m.fetches.Add(1)
	return m.Node.Fetch(ctx, ids)
}

func (m *member) Get(ctx context.Context, ids []string) ([]sets.Packed, error) {
	m.gets.Add(1)
	return m.setStore.Get(ctx, ids)
}

func (m *member) Close() {}

func withNodes(t *testing.T, nodes int, test func(f *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t, members: map[string]*member{}}
		var err error
		f.Database, err = assemble.Open(t.Context(), engine.Config{
			Store: memstore.New(), Registry: membership.NewMemory(),
			Connect: func(m membership.Member) cacheclient.Connection {
				return cacheclient.Connection{Node: f.members[m.Name], SetStore: f.members[m.Name], Close: func() {}}
			},
		})

		f.check(err)
		defer func() { f.check(f.Close()) }()

		for i := range nodes {
			m := &member{setStore: &setstore.Memory{}}
			name := fmt.Sprint("node-", i)
			m.Node, err = f.StartNode(t.Context(), node.Config{
				Name: name, Weight: 1, Policy: hotcache.Config{Capacity: 64 << 20},
				OpenSetStore: func(context.Context, uint64) (setstore.Store, error) { return m.setStore, nil },
			})

			f.check(err)
			f.members[name] = m
			defer m.Node.Close()
		}

		time.Sleep(time.Second)
		test(f)
	})
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// try returns a statement's rows, as values joined by spaces.
func (f *fixture) try(text string) (answer string, stats query.Stats, err error) {
	statement, _, err := sql.Parse(text)
	if err != nil {
		return "", stats, err
	}

	result, err := f.Engine.Run(f.Context(), statement, nil)
	if err != nil || result.Cursor == nil {
		return fmt.Sprint(result.Affected), stats, err
	}
	defer result.Cursor.Close()

	var words []string
	for {
		batch, err := result.Cursor.Next()
		if len(batch) == 0 {
			return strings.Join(words, " "), result.Cursor.Stats(), err
		}
		for _, v := range batch {
			words = append(words, string(v.AppendText(nil)))
		}
	}
}

func (f *fixture) exec(statements ...string) {
	f.Helper()
	for _, text := range statements {
		_, _, err := f.try(text)
		f.check(err)
	}
}

func (f *fixture) expect(text, want string) query.Stats {
	f.Helper()
	got, stats, err := f.try(text)
	if got != want || err != nil {
		f.Fatalf("%.100s gave %.200q, %v; want %q", text, got, err, want)
	}
	return stats
}

func (f *fixture) refuses(text, cause string) {
	f.Helper()
	if _, _, err := f.try(text); err == nil || !strings.Contains(err.Error(), cause) {
		f.Fatalf("%.100s gave %.300v; want an error with %q", text, err, cause)
	}
}

// numbers describes a load of rows (id, v) for ids from first up to end.
func numbers(table string, first, end int64, v func(id int64) int64) load.Job {
	return load.Job{
		Table: table, Key: []string{"id"},
		Columns: []schema.Column{{Name: "id", Type: value.Integer}, {Name: "v", Type: value.Integer}},
		Rows: func(yield func([][]value.Value, []int64) error) error {
			var rows [][]value.Value
			for id := first; id < end; id++ {
				rows = append(rows, []value.Value{value.NewInt(id), value.NewInt(v(id))})
			}
			return yield(rows, nil)
		},
	}
}

func same(id int64) int64 { return id }

func (f *fixture) load(job load.Job) load.Result {
	f.Helper()
	loaded, err := f.Load(f.Context(), job)
	f.check(err)
	return loaded
}

func (f *fixture) expectStoreTables(want int) {
	f.Helper()
	tables, err := f.Store.Tables(f.Context())
	if len(tables) != 1+want || err != nil {
		f.Fatalf("the store holds %v, %v; want the catalog and %d more", tables, err, want)
	}
}
