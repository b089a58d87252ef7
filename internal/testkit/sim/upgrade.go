package sim

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// formats is the format in which a history starts, and whether clients upgrade it
// amid the faults.
type formats struct {
	first    int
	upgrades bool
}

func drawFormats(d *dice) formats {
	return pick(d, formats{first: 2}, formats{first: 2}, formats{first: 2}, formats{first: 1}, formats{first: 1, upgrades: true})
}

func (f formats) String() string {
	if f.upgrades {
		return fmt.Sprintf("format %d, upgraded", f.first)
	}
	return fmt.Sprint("format ", f.first)
}

// StartInFormat1 stores a catalog without tables, as the release does. It must come
// before any process.
func (w *World) StartInFormat1() error {
	if err := w.Data.CreateTable(served, schema.Spec(catalog.Table, nil)); err != nil {
		return err
	}

	_, err := w.Data.Mutate(served, []store.Mutation{{Table: catalog.Table, Key: []byte("catalog"), Puts: []store.Cell{
		{Family: schema.Family, Qualifier: []byte("json"), Value: []byte(`{"format":1,"revision":1,"last_id":0,"tables":null,"changes":[1]}`), Timestamp: 1},
		{Family: schema.Family, Qualifier: []byte("stamp"), Value: binary.BigEndian.AppendUint64(nil, 1), Timestamp: 1},
	}}})
	return err
}

// keepUpgrading starts an upgrade on one client after another, without waiting for the
// last, so that some overlap and some finish what a dead client began.
func (h *history) keepUpgrading(d *dice) {
	for h.pause(d.between(300*time.Millisecond, 4*time.Second)) {
		p := anyOf(d, h.clients)
		if p == nil || !p.awake(d) {
			continue
		}

		h.actors.Go(func() {
			_, err := p.Engine.Definitions.Upgrade(withTask(p.life, "upgrade"))
			h.Logf("%s: the upgrade ends with %v", p.Name, err)
		})
	}
}
