package catalog_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

// stored is a catalog that began as a given document.
type stored struct {
	*testing.T
	*catalog.Catalog
	files store.Store
}

func openDocument(t *testing.T, document string) stored {
	s := stored{T: t, files: memstore.New()}
	s.must(s.files.CreateTable(t.Context(), schema.Spec(catalog.Table, nil)))
	_, err := s.files.Mutate(t.Context(), []store.Mutation{{Table: catalog.Table, Key: []byte("catalog"), Puts: []store.Cell{
		{Family: schema.Family, Qualifier: []byte("json"), Value: []byte(document), Timestamp: 1},
		{Family: schema.Family, Qualifier: []byte("stamp"), Value: []byte{1}, Timestamp: 1},
	}}})
	s.must(err)

	s.Catalog, err = catalog.Open(t.Context(), s.files, true)
	s.must(err)
	t.Cleanup(s.Close)
	return s
}

func (s stored) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s stored) change(edit func(*catalog.Snapshot)) error {
	_, err := s.Change(s.Context(), func(snapshot *catalog.Snapshot) error {
		edit(snapshot)
		return nil
	})
	return err
}

// expectDocument compares all that is stored but the random names of the changes.
func (s stored) expectDocument(want string) {
	s.Helper()
	rows, err := s.files.Get(s.Context(), catalog.Table, [][]byte{[]byte("catalog")}, nil)
	s.must(err)
	document := rows[0].Find(schema.Family, []byte("json")).Value

	var got, wanted map[string]any
	s.must(errors.Join(json.Unmarshal(document, &got), json.Unmarshal([]byte(want), &wanted)))
	delete(got, "changes")
	if !reflect.DeepEqual(got, wanted) {
		s.Errorf("stored %s\nwant %s", document, want)
	}
}

func TestFormat1StaysAsTheReleaseWritesIt(t *testing.T) {
	const tables = `"tables": [{"id": 1, "name": "t", "source": "hibase:t_1", "key": [0], "columns": [{"name": "id", "type": "TEXT"}]}]`
	s := openDocument(t, `{"format": 1, "revision": 1, "last_id": 1, `+tables+`}`)
	s.must(s.change(func(s *catalog.Snapshot) { s.NewID() }))
	s.expectDocument(`{"format": 1, "revision": 2, "last_id": 2, ` + tables + `}`)

	err := s.change(func(s *catalog.Snapshot) { s.Tables[0].RowCache.State = schema.RowCacheOn })
	if !errors.Is(err, catalog.ErrNeedsUpgrade) || !errors.Is(err, fault.ErrInvalid) {
		t.Errorf("a row cache in format 1 gave %v", err)
	}
}

func TestUnknownFieldsAreKept(t *testing.T) {
	s := openDocument(t, `{"format": 2, "revision": 1, "last_id": 4, "users": [{"name": "ann"}], "upgrading": true, "tables": [
		{"id": 1, "name": "gone", "source": "a", "key": [0], "columns": [{"name": "id", "type": "TEXT"}], "comment": "goes too"},
		{"id": 2, "name": "t", "source": "b", "key": [0], "comment": "stays", "row_cache": {"share": 0.5},
		 "columns": [{"name": "id", "type": "TEXT"}, {"name": "n", "type": "INTEGER", "not_null": true, "unit": "kg"}],
		 "indexes": [
			{"id": 3, "name": "i", "source": "c", "state": "ready", "columns": [{"column": 1}], "granularity": {}, "layout": {"generation": 1}, "owner": "x"},
			{"id": 4, "name": "j", "source": "d", "state": "ready", "columns": [{"column": 1, "hint": 1}], "granularity": {}, "layout": {"generation": 1}, "owner": "y"}]}]}`)

	s.must(s.change(func(s *catalog.Snapshot) {
		s.Upgrading = false
		s.Tables = s.Tables[1:]
		table := s.Tables[0]
		table.Indexes = table.Indexes[1:]
		table.Columns[1].NotNull = false
		table.RowCache = schema.RowCache{State: schema.RowCacheOn, Generation: 1}
	}))

	s.expectDocument(`{"format": 2, "revision": 2, "last_id": 4, "users": [{"name": "ann"}], "tables": [
		{"id": 2, "name": "t", "source": "b", "key": [0], "comment": "stays",
		 "requires": ["row_cache"], "row_cache": {"state": "on", "generation": 1, "share": 0.5},
		 "columns": [{"name": "id", "type": "TEXT"}, {"name": "n", "type": "INTEGER", "unit": "kg"}],
		 "indexes": [
			{"id": 4, "name": "j", "source": "d", "state": "ready", "columns": [{"column": 1, "hint": 1}], "granularity": {}, "layout": {"generation": 1}, "owner": "y"}]}]}`)

	// A feature that is no longer used is no longer required.
	s.must(s.change(func(s *catalog.Snapshot) {
		s.Tables[0].RowCache.State = schema.RowCacheOff
		s.Tables[0].Indexes = nil
	}))
	s.expectDocument(`{"format": 2, "revision": 3, "last_id": 4, "users": [{"name": "ann"}], "tables": [
		{"id": 2, "name": "t", "source": "b", "key": [0], "comment": "stays", "row_cache": {"generation": 1, "share": 0.5},
		 "columns": [{"name": "id", "type": "TEXT"}, {"name": "n", "type": "INTEGER", "unit": "kg"}]}]}`)
}

func TestUnknownFeatureClosesOnlyItsTable(t *testing.T) {
	const (
		plain   = `{"id": 1, "name": "plain", "source": "a", "key": [0], "columns": [{"name": "id", "type": "TEXT"}]}`
		foreign = `{"id": 2, "name": "maps", "source": "b", "requires": ["row_cache", "geometry"], "key": "a new form",
			"columns": [{"name": "id", "type": "POLYGON"}], "indexes": [{"id": 3, "name": "by_area"}]}`
	)
	s := openDocument(t, `{"format": 2, "revision": 1, "last_id": 3, "tables": [`+plain+`, `+foreign+`]}`)
	_, err := s.FindTable(t.Context(), "plain")
	s.must(err)

	_, tableErr := s.FindTable(t.Context(), "MAPS")
	_, _, indexErr := s.LatestIndex(t.Context(), "by_area")
	for what, err := range map[string]error{
		"using it":        tableErr,
		"using its index": indexErr,
		"taking its name": s.change(func(s *catalog.Snapshot) { s.Tables[0].Name = "Maps" }),
		"taking its index's name": s.change(func(s *catalog.Snapshot) {
			s.Tables[0].Indexes = []*schema.Index{{Name: "by_area"}}
		}),
	} {
		if err == nil || !strings.Contains(err.Error(), `table "maps" requires geometry, which this HiBase lacks; upgrade HiBase`) {
			t.Errorf("%s gave %v", what, err)
		}
	}

	s.must(s.change(func(s *catalog.Snapshot) { s.NewID() }))
	s.expectDocument(`{"format": 2, "revision": 2, "last_id": 4, "tables": [` + plain + `, ` + foreign + `]}`)
}
