package hibase_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore"
)

var writeFixtures = flag.Bool("write-fixtures", false, "write the fixtures of a format that has none yet")

const (
	fixtureWordCount = 100
	// cellLine is a table, a row key, a family, a qualifier, a timestamp and a value.
	cellLine = "%s %q %q %q %d %q\n"
)

var fixtureStatements = []string{
	"CREATE TABLE people (name TEXT, n INTEGER, age INTEGER, income FLOAT, photo BLOB, active BOOLEAN, seen TIMESTAMP, PRIMARY KEY (name, n))",
	"CREATE INDEX by_age ON people (age) INCLUDE (*) WITH (granularity = 'exact', cache = 'pin')",
	`INSERT INTO people VALUES ('ann', 1, 29, -1.5, x'00ff', TRUE, '2026-01-01T08:00:00.000001Z'), ('cy', 3, NULL, NULL, NULL, NULL, NULL),
		('南京', -2, 12, 700.25, x'', FALSE, '1969-07-20 20:17:00'), ('deleted', 4, 50, 1, x'01', TRUE, '1999-01-01')`,
	"CREATE INDEX by_income ON people (income) WITH (granularity = 500)",
	"CREATE INDEX by_seen ON people (seen DESC, active)",
	"UPDATE people SET age = 30 WHERE name = 'ann'",
	"DELETE FROM people WHERE name = 'deleted'",
	"CREATE INDEX by_photo ON people (photo) ASYNC",
	"CREATE INDEX by_word ON words (word)",
	"ATTACH TABLE users FROM 'shop:users' (id TEXT PRIMARY KEY, visits INTEGER FROM 'info:visits' ENCODING int32, city TEXT FROM 'info:city')",
	"INSERT INTO users VALUES ('u1', -17678, 'Oslo'), ('u2', 5, 'Rome')",
	"CREATE INDEX by_visits ON users (visits) INCLUDE (city)",
}

// fixtureWords have no key, and are long enough to fill several sets.
func fixtureWords() hibase.Load {
	var rows [][]hibase.Value
	for i := range fixtureWordCount {
		word, _ := hibase.ValueOf(fmt.Sprintf("w%d-%s", i, strings.Repeat(".", 200)))
		rows = append(rows, []hibase.Value{word})
	}
	return hibase.Load{
		Table: "words", Columns: []hibase.Column{{Name: "word", Type: hibase.Text}},
		Rows: func(yield func([][]hibase.Value, []int64) error) error { return yield(rows, nil) },
	}
}

func writeFixture(t *testing.T) {
	dir := fixturePath(catalog.Format, "store")
	if _, err := os.Stat(dir); err == nil {
		t.Fatalf("%s exists, and a format's fixtures never change", dir)
	}

	withStore(t, dir, func(files store.Store) {
		const sixtyYears = 60 * 365 * 24 * time.Hour
		must(t, files.CreateTable(t.Context(), store.TableSpec{Name: "shop:users", Families: []store.Family{{Name: "info", TTL: sixtyYears}}}))
	})

	db := openTestDB(t, dir)
	_, err := db.Load(t.Context(), fixtureWords())
	must(t, err)
	for _, statement := range fixtureStatements {
		db.query(statement)
	}

	_, err = db.PlanBuild(t.Context(), "by_photo")
	must(t, errors.Join(err, db.Close()))
	withStore(t, dir, func(files store.Store) {
		crashDuring(t, files, "UPDATE people SET age = 99 WHERE name = 'ann'")
		must(t, os.WriteFile(fixturePath(catalog.Format, "rows.txt"), dumpRows(t, files), 0o644))
	})
}

func withStore(t *testing.T, dir string, use func(store.Store)) {
	t.Helper()
	files, err := pebblestore.Open(dir)
	must(t, err)
	defer func() { must(t, files.Close()) }()
	use(files)
}

// dyingStore takes no more writes from the first conditional one, which is a row's.
type dyingStore struct {
	store.Store
	dead context.Context
	die  func()
}

func (s dyingStore) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	if slices.ContainsFunc(mutations, func(m store.Mutation) bool { return m.If != nil }) {
		s.die()
	}
	if err := s.dead.Err(); err != nil {
		return make([]store.Outcome, len(mutations)), err
	}
	return s.Store.Mutate(ctx, mutations)
}

// crashDuring leaves a write's intent and pending entries behind.
func crashDuring(t *testing.T, files store.Store, write string) {
	ctx, die := context.WithCancel(t.Context())
	defer die()

	e, err := assemble.Open(ctx, engine.Config{Store: dyingStore{files, ctx, die}, Alone: true, Registry: membership.NewMemory()})
	must(t, err)
	defer func() { must(t, e.Close()) }()

	statement, _, err := sql.Parse(write)
	must(t, err)
	if _, err := e.Run(ctx, statement, nil); err == nil {
		t.Fatal("the write outlived its store")
	}
}

// dumpRows writes a line of JSON for each table, and then a line for each of its cells.
func dumpRows(t *testing.T, files store.Store) (text []byte) {
	tables, err := files.Tables(t.Context())
	must(t, err)
	for _, table := range tables {
		spec, err := files.Describe(t.Context(), table)
		must(t, err)
		described, err := json.Marshal(spec)
		must(t, err)
		text = fmt.Appendf(text, "%s\n", described)
		must(t, store.EachBatch(t.Context(), files, table, store.Scan{}, func(rows []store.Row) error {
			for _, row := range rows {
				for _, c := range row.Cells {
					text = fmt.Appendf(text, cellLine, table, row.Key, c.Family, c.Qualifier, c.Timestamp, c.Value)
				}
			}
			return nil
		}))
	}

	return text
}

// restoreRows undoes dumpRows, into a new store.
func restoreRows(t *testing.T, path string) (dir string) {
	text, err := os.ReadFile(path)
	must(t, err)
	dir = t.TempDir()
	withStore(t, dir, func(files store.Store) {
		var puts []store.Mutation
		for line := range strings.Lines(string(text)) {
			if strings.HasPrefix(line, "{") {
				var spec store.TableSpec
				must(t, json.Unmarshal([]byte(line), &spec))
				must(t, files.CreateTable(t.Context(), spec))
				continue
			}

			put := store.Mutation{Puts: make([]store.Cell, 1)}
			c := &put.Puts[0]
			_, err := fmt.Sscanf(line, cellLine, &put.Table, &put.Key, &c.Family, &c.Qualifier, &c.Timestamp, &c.Value)
			must(t, err)
			puts = append(puts, put)
		}
		_, err := files.Mutate(t.Context(), puts)
		must(t, err)
	})

	return dir
}
