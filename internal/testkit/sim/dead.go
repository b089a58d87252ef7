package sim

import (
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/chores"
	"github.com/hibase-db/hibase/internal/store"
)

// buryRows makes every key that of a row which was deleted long ago, since no history
// lasts until a version cell is old enough to be removed.
func (h *history) buryRows(t *schema.Table) error {
	version := schema.NewVersion(time.Now().Add(-schema.KeepDeadVersions-24*time.Hour).UnixMilli(), false, 1)
	var mutations []store.Mutation
	for id := range h.rows {
		row := t.NewRow()
		row[colID] = value.NewInt(int64(id))
		key, err := t.AppendKey(nil, row)
		if err != nil {
			return err
		}
		mutations = append(mutations, store.Mutation{Table: t.Source, Key: key, Puts: []store.Cell{version.Cell()}})
	}

	_, err := h.Data.Mutate(served, mutations)
	return err
}

// keepRemovingDeadVersions does the nodes' daily chore every second or so.
func (h *history) keepRemovingDeadVersions(d *dice) {
	for h.pause(d.between(10*time.Millisecond, 3*time.Second)) {
		if p := anyOf(d, h.servers); p != nil && p.awake(d) {
			removed, err := chores.RemoveDeadVersions(p.life, p.Engine.Writer, h.oracle.table)
			h.Logf("%s: removing dead versions ends with %d, %v", p.Name, removed, err)
			h.count(func(t *Tally) { t.DeadVersions += int64(removed) })
		}
	}
}
