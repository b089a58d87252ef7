package feed

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// makeForeign has a table require a feature of some later build.
func (w *world) makeForeign(name string) {
	head, err := w.Get(w.t.Context(), catalog.Table, [][]byte{[]byte("catalog")}, nil)
	w.check(err)

	document := *head[0].Find(schema.Family, []byte("json"))
	named := `"name":"` + name + `",`
	document.Value = bytes.Replace(document.Value, []byte(named), []byte(named+`"requires":["geometry"],`), 1)
	stamp := *head[0].Find(schema.Family, []byte("stamp"))
	stamp.Value = []byte("another")
	_, err = w.Mutate(w.t.Context(), []store.Mutation{{Table: catalog.Table, Key: head[0].Key, Puts: []store.Cell{document, stamp}}})
	w.check(err)

	_, err = w.feed.catalog.Refresh(w.t.Context())
	w.check(err)
}

func TestEditsOfAForeignTableAreNotLost(t *testing.T) {
	w := newWorld(t)
	users, _ := w.attach("users", "a")
	orders, _ := w.attach("orders", "a")
	w.makeForeign("users")

	synced := &syncs{before: func(_ context.Context, id uint64, _ [][]byte) error {
		if id == users.ID {
			return errors.New("the table has been dropped")
		}
		return nil
	}}
	node := w.start(NodeConfig{Syncer: synced}, hasty)
	conn := dial(t, node, usualHello)
	w.check(conn.replicate("orders y"))
	if got := synced.list(); !slices.Equal(got, []string{"2/y"}) {
		t.Errorf("synced %v", got)
	}

	_, followErr := w.feed.Follow(t.Context(), orders)
	for what, err := range map[string]error{
		"an edit":           conn.replicate("users x"),
		"a parked row":      node.syncRows(t.Context(), users.ID, [][]byte{[]byte("x")}, nil),
		"changing the peer": followErr,
	} {
		if err == nil || !strings.Contains(err.Error(), "requires geometry") {
			t.Errorf("%s gave %v", what, err)
		}
	}
}
