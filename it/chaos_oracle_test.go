//go:build integration

package it

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
)

// The rows come in bands, and a row moves among its band's places.
const (
	ledgerBands  = 16
	rowsInBand   = 12
	placesInBand = 4
	ledgerRows   = ledgerBands * rowsInBand
	// nowhere is the place of a row that is deleted.
	nowhere = -1
)

// counter is a number that one writer raises, one step at a time.
type counter struct{ begun, acknowledged atomic.Int64 }

// ledger knows what each row may be at any moment. A row's owner raises its
// version, which decides the row's place; a rival raises its tally.
type ledger [ledgerRows]struct{ version, tally counter }

// contested rows have a rival, and are never deleted.
func contested(id int64) bool { return id%2 == 0 }

func placeOf(id, version int64) int64 {
	draw := rand.NewPCG(uint64(id), uint64(version)).Uint64()
	if version > 0 && !contested(id) && draw%5 == 0 {
		return nowhere
	}
	return id/rowsInBand*placesInBand + int64(draw>>8%placesInBand)
}

// floors holds each row's acknowledged version and tally.
type floors [ledgerRows]struct{ version, tally int64 }

func (l *ledger) floors() (f floors) {
	for id := range l {
		f[id].version = l[id].version.acknowledged.Load()
		f[id].tally = l[id].tally.acknowledged.Load()
	}
	return f
}

// check examines rows of (id, place, version, tally), which answer a query for the
// places from low to high that began after the floors were taken.
func (l *ledger) check(before *floors, low, high int64, rows [][]int64) error {
	var found [ledgerRows]bool
	for i, row := range rows {
		id, place, version, tally := row[0], row[1], row[2], row[3]
		switch {
		case found[id]:
			return fmt.Errorf("row %d came twice", id)
		case version < before[id].version || tally < before[id].tally:
			return fmt.Errorf("row %v is older than %v, which was acknowledged", row, before[id])
		case version > l[id].version.begun.Load() || tally > l[id].tally.begun.Load() || place != placeOf(id, version):
			return fmt.Errorf("row %v was never written", row)
		case place < low || place > high:
			return fmt.Errorf("row %v is out of range", row)
		case i > 0 && place < rows[i-1][1]:
			return fmt.Errorf("row %v is out of order", row)
		}
		found[id] = true
	}

	for id := range int64(ledgerRows) {
		place := placeOf(id, before[id].version)
		missed := !found[id] && place >= low && place <= high
		// Only a row that moved meanwhile may be missed.
		for version := l[id].version.begun.Load(); missed && version > before[id].version; version-- {
			missed = placeOf(id, version) == place
		}
		if missed {
			return fmt.Errorf("row %d is missing from place %d, at version %d", id, place, before[id].version)
		}
	}

	return nil
}

func TestChaosOracleRefusesWrongAnswers(t *testing.T) {
	var l ledger
	l[0].version.begun.Store(1)
	l[0].version.acknowledged.Store(1)
	before := l.floors()
	var right [][]int64
	for id := range int64(rowsInBand) {
		right = append(right, []int64{id, placeOf(id, before[id].version), before[id].version, 0})
	}

	others := slices.Clone(right[1:])
	check := func(rows ...[]int64) error {
		rows = slices.Concat(others, rows)
		slices.SortFunc(rows, func(a, b []int64) int { return int(a[1] - b[1]) })
		return l.check(&before, 0, placesInBand-1, rows)
	}

	succeed(t, check(right[0]))
	for name, err := range map[string]error{
		"missing":    check(),
		"doubled":    check(right[0], right[0]),
		"stale":      check([]int64{0, placeOf(0, 0), 0, 0}),
		"invented":   check([]int64{0, placeOf(0, 2), 2, 0}),
		"mismatched": check([]int64{0, (placeOf(0, 1) + 1) % placesInBand, 1, 0}),
	} {
		if err == nil {
			t.Errorf("a %s row passed", name)
		}
	}
}
