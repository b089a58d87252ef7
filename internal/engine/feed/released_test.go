package feed

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/released"
)

// What the recorded rows said, in today's types.
var (
	recordedTime     = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	recordedProgress = progress{Through: recordedTime, Lag: 25 * time.Millisecond}
	recordedSkipped  = skipped{At: recordedTime, What: "2 edits could not be read"}
)

const recordedReason = "users is disabled"

func TestTheReleasesRowsAreRead(t *testing.T) {
	w := newWorld(t)
	for _, cell := range released.Lines(t, "feed.txt") {
		put := store.Cell{Family: schema.Family, Qualifier: []byte(cell[1]), Value: []byte(cell[2]), Timestamp: 1}
		_, err := w.Mutate(t.Context(), []store.Mutation{{Table: catalog.Table, Key: []byte(cell[0]), Puts: []store.Cell{put}}})
		w.check(err)
	}

	var measured progress
	var missed skipped
	w.check(errors.Join(w.feed.loadNote(t.Context(), progressKey, &measured), w.feed.loadNote(t.Context(), skippedKey, &missed)))
	if measured != recordedProgress || missed != recordedSkipped {
		t.Errorf("read %+v and %+v", measured, missed)
	}

	parked, err := w.feed.parkedBatches(t.Context())
	if err != nil || len(parked) != 1 || parked[0].reason != recordedReason {
		t.Fatalf("found %+v parked, %v", parked, err)
	}

	w.attach("users", "a")
	synced := &syncs{}
	w.start(NodeConfig{Syncer: synced}, hasty)
	w.check(w.feed.awaitParked(t.Context()))
	if got := synced.list(); !slices.Equal(got, []string{"1/x", "1/y"}) {
		t.Errorf("synced %v", got)
	}
}

func TestRowsAreWrittenAsTheReleaseDid(t *testing.T) {
	w := newWorld(t)
	w.check(errors.Join(w.feed.saveNote(t.Context(), progressKey, recordedProgress), w.feed.saveNote(t.Context(), skippedKey, recordedSkipped)))
	parked := newParkedBatch(1, errors.New(recordedReason)).put([][]byte{[]byte("x"), []byte("y")})

	for _, recorded := range released.Lines(t, "feed.txt") {
		key, qualifier, value := recorded[0], recorded[1], recorded[2]
		if key[0] != 'F' {
			rows, err := w.Get(t.Context(), catalog.Table, [][]byte{[]byte(key)}, nil)
			w.check(err)
			if rows[0].Find(schema.Family, nil) == nil {
				t.Fatalf("row %s was not written", key)
			}
			released.ExpectJSON(t, rows[0].Find(schema.Family, nil).Value, value)
			continue
		}

		// The release deletes a parked row at timestamp 1. Its key ends in 8 random bytes.
		if len(parked.Key) != len(key) || string(parked.Key[:9]) != key[:9] || !slices.ContainsFunc(parked.Puts, func(c store.Cell) bool {
			return string(c.Family) == "d" && string(c.Qualifier) == qualifier && string(c.Value) == value && c.Timestamp == 1
		}) {
			t.Errorf("parked %+v; the release wrote %q", parked, recorded)
		}
	}
}
