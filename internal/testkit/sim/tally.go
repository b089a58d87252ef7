package sim

import "reflect"

// Tally counts what histories got done, which shows that they tested something.
type Tally struct {
	Calls, Mischiefs          int64
	Reads, FailedReads        int64
	Hits, LocalHits, DiskHits int64
	Writes, DoubtfulWrites    int64
	Edits, Builds, Layouts    int64

	// These count reads by row key that the row cache served, and its ALTER TABLEs.
	RowHits, LocalRowHits, AttachedRowHits, RowHitsInNewRing int64
	RowCacheSwitches                                         int64
	// CombinedWrites stood for several statements. LeftMembers are those statements
	// whose callers gave up, and SharedReads calls to the cache for several queries.
	CombinedWrites, LeftMembers, SharedReads int64
	LargeBatches, DeathsBeforeStepFive       int64
	// SharedHolds are on sets that another process has leased.
	Holds, SharedHolds                          int64
	CrossedOutcomes, LateOutcomes, LostOutcomes int64
	// ReleasedRevocations reached a holder as the first release would send them.
	ReleasedRevocations int64
	// LostConditions are writes to an attached table that another came before.
	LostConditions int64
	// DeadVersions are the version cells of deleted rows that were removed.
	DeadVersions int64
}

// Add adds another tally to t.
func (t *Tally) Add(o Tally) {
	sum := reflect.ValueOf(t).Elem()
	for i := range sum.NumField() {
		sum.Field(i).SetInt(sum.Field(i).Int() + reflect.ValueOf(o).Field(i).Int())
	}
}

// Untaken names the paths that were never taken.
func (t Tally) Untaken() (names []string) {
	counts := reflect.ValueOf(t)
	for i := range counts.NumField() {
		if counts.Field(i).IsZero() {
			names = append(names, counts.Type().Field(i).Name)
		}
	}
	return names
}

func (w *World) count(change func(*Tally)) {
	w.tallying.Lock()
	defer w.tallying.Unlock()
	change(&w.tally)
}
