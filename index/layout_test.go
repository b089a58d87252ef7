package index_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/testkit/sim"
)

func eachRedrawing(t *testing.T, scene func(s *sim.Stage, reader, writer, admin sim.Actor)) {
	sim.Play(t, func(s *sim.Stage) {
		s.Server("node", roomy)
		reader := client(s, "reader")
		writer := client(s, "writer")
		admin := client(s, "admin")
		admin.Do(createTable, createIndex, "INSERT INTO t VALUES (1, 1, 'x'), (2, 2, 'x')")
		scene(s, reader, writer, admin)
		if generation := admin.Table().Indexes[0].Layout.Generation; generation != 2 {
			t.Errorf("the index has had %d layouts", generation)
		}
	})
}

func TestWriteThatSleptThroughARedrawing(t *testing.T) {
	eachRedrawing(t, func(s *sim.Stage, reader, writer, admin sim.Actor) {
		writer.Do("DELETE FROM t WHERE a = 9")
		asleep := s.Trap(sim.StallBefore, writer.AtStep(2))
		written := writer.Begin("UPDATE t SET c = 'y' WHERE id = 1")
		s.Await(asleep)
		s.Must(admin.Split(admin.Table().Indexes[0].ID))
		reader.Expect(everyRow, "1 1 'x'; 2 2 'x'")
		asleep.Release()
		s.Must(written())
		reader.Expect(everyRow, "1 1 'y'; 2 2 'x'")
	})
}

func TestRedrawingOutwaitsThoseWhoHearLate(t *testing.T) {
	for _, late := range []string{"reader", "writer"} {
		t.Run(late, func(t *testing.T) {
			eachRedrawing(t, func(s *sim.Stage, reader, writer, admin sim.Actor) {
				deafen(s, map[string]sim.Actor{"reader": reader, "writer": writer}[late])
				time.Sleep(300 * time.Millisecond)
				id := admin.Table().Indexes[0].ID
				redrawn := make(chan error, 1)
				go func() { redrawn <- admin.Split(id) }()
				for i := range 60 {
					writer.Do(fmt.Sprintf("UPDATE t SET c = '%d' WHERE id = 1", i))
					reader.Expect(everyRow, fmt.Sprintf("1 1 '%d'; 2 2 'x'", i))
					time.Sleep(50 * time.Millisecond)
				}
				s.Must(<-redrawn)
			})
		})
	}
}

func TestVerifyDoesNotBlameARetiredSet(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		admin := client(s, "admin")
		admin.Do(createTable, createIndex, "INSERT INTO t VALUES (1, 1, 'x'), (2, 2, 'x')")
		admin.Expect(everyRow, "1 1 'x'; 2 2 'x'")

		// The node does not hear of the new layout, and keeps the old one's set.
		s.Await(s.Trap(sim.StallAfter, node.Touching("hibase:catalog", "Get")))
		s.Must(admin.Split(admin.Table().Indexes[0].ID))
		admin.Do("UPDATE t SET c = 'y' WHERE id = 1")
		admin.ExpectSound()
		admin.Expect(everyRow, "1 1 'y'; 2 2 'x'")
	})
}
