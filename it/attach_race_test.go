//go:build integration

package it

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hibase-db/hibase"
)

func TestRacesOnAnAttachedRowHaveOneWinner(t *testing.T) {
	j := newJavaTable(t, "family=a")
	_, err := j.db.Exec(t.Context(), j.expand("ATTACH TABLE $T FROM '$S' "+numberedColumns+" WITH (feed = 'off')"))
	j.check(err)

	// Writers in one DB take turns, so each rival has its own.
	rivals := []*hibase.DB{j.db, j.open(hibase.Options{}), j.open(hibase.Options{}), j.open(hibase.Options{})}
	race := func(id int, statements ...string) int64 {
		var written atomic.Int64
		var all sync.WaitGroup
		for i, db := range rivals {
			all.Go(func() {
				affected, err := db.Exec(t.Context(), j.expand(statements[i%len(statements)]), string(rune('a'+id)))
				written.Add(affected)
				if err != nil && !errors.Is(err, hibase.ErrInvalid) {
					t.Error(err)
				}
			})
		}
		all.Wait()
		return written.Load()
	}

	for id := range 20 {
		if won := race(id, "INSERT INTO $T VALUES (?, 1, NULL)", "INSERT INTO $T VALUES (?, NULL, 'note')"); won != 1 {
			t.Errorf("%d INSERTs of one key succeeded", won)
		}

		race(id, "UPDATE $T SET note = 'free' WHERE id = ?")
		if won := race(id, "UPDATE $T SET note = 'taken' WHERE id = ? AND note = 'free'"); won != 1 {
			t.Errorf("%d writers took one row", won)
		}

		race(id, "UPDATE $T SET v = 2 WHERE id = ?", "DELETE FROM $T WHERE id = ?")
	}

	if left, err := j.try(t.Context(), j.db, "SELECT id FROM $T"); err != nil || left.rows != "" {
		t.Errorf("deleted rows are back: %q, %v", left.rows, err)
	}
}
