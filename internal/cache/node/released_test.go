package node_test

import (
	"bytes"
	"encoding/gob"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/released"
)

// releasedHeat is what the release decodes a heat row into. Gob matches fields by
// name, so this copy must never follow a rename.
type releasedHeat struct {
	Key    string
	Size   int64
	Heat   float64
	Pinned bool
}

func (r *rig) decodeAsReleased(value []byte) (saved []releasedHeat) {
	r.must(gob.NewDecoder(bytes.NewReader(value)).Decode(&saved))
	slices.SortFunc(saved, func(a, b releasedHeat) int { return strings.Compare(a.Key, b.Key) })
	return saved
}

func TestHeatIsSharedWithTheRelease(t *testing.T) {
	recorded := released.Lines(t, "heat.txt")[0]
	key := []byte(recorded[0])
	value := []byte(recorded[1])
	hot := []string{set(1), set(2), setOf(pinnedIndex, 3)}

	simulate(t, func(r *rig) {
		for _, id := range hot {
			r.put(id, "hot")
		}
		_, err := r.Data.Mutate(r.Context(), []store.Mutation{schema.Put(catalog.Table, key, value, time.Now().UnixMilli())})
		r.must(err)

		// The node warms the sets that the release left, before anyone asks for them.
		n := r.start("n1", roomy, 0)
		time.Sleep(time.Second)
		c := r.client("c", 0)
		for _, id := range hot {
			c.expect(id, "hot", 1)
		}

		// What it saves in turn takes that row's place.
		r.put(set(4), "hot")
		c.read(set(4))
		time.Sleep(time.Second)
		n.Stop()
		rows, err := r.Data.Get(r.Context(), catalog.Table, [][]byte{key}, nil)
		r.must(err)

		saved := r.decodeAsReleased(rows[0].Cells[0].Value)
		want := []string{set(1), set(2), set(4), setOf(pinnedIndex, 3)}
		if !slices.EqualFunc(saved, want, func(s releasedHeat, id string) bool {
			return s.Key == id && s.Size > 0 && s.Heat > 0 && s.Pinned == (id == setOf(pinnedIndex, 3))
		}) {
			r.Errorf("the release would read %+v; want sets %q, the last one pinned", saved, want)
		}
	})
}
