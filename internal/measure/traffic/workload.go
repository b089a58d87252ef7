// Package traffic runs an application's traffic through the Go API, and through a
// rival that keeps an index table by hand: two plain puts for a write, with no care
// for races or crashes.
//
// The sides run one after the other, each until it stops gaining. The rival is
// credited with its best round, and HiBase with what it sustains afterwards. Every
// row of every answer is checked on both sides, and when a workload's writers have
// stopped, each of its processes must see the hottest rows as the store has them.
package traffic

import (
	"slices"

	"github.com/hibase-db/hibase/internal/base/suggest"
)

// Operation is a kind of statement.
type Operation string

const (
	covered      Operation = "covered"   // an address's rows, from the index alone
	uncovered    Operation = "uncovered" // the same, with every column
	byKey        Operation = "key"
	filteredScan Operation = "scan"
	insert       Operation = "insert"
	update       Operation = "update"     // of a column that the index includes
	updateOneRow Operation = "update-one" // the same, always of one row
)

// usesCache reports a read that a cache level can answer.
func (o Operation) usesCache() bool { return o == covered || o == uncovered || o == byKey }

// Mix says which statements are run, and on which rows.
type Mix struct {
	Operation Operation
	// Updates is the percentage of statements that are updates instead.
	Updates float64
	// Skew is the exponent of the addresses' Zipf popularity; zero is uniform.
	Skew float64
	// Addresses, unless zero, confines the traffic to so many of them.
	Addresses int
}

// Workload is a mix, who runs it, and what HiBase must achieve.
type Workload struct {
	Name, Title string
	Mix
	// Threads is how many statements run at once, in all the Processes together.
	Threads, Processes int
	// Attached has HiBase read the rival's own table, attached with cache = 'heat'.
	Attached bool
	// PacedUpdates, unless zero, is how many updates a second one more process makes.
	// The Processes then read at a fixed pace, and there is no rival.
	PacedUpdates int
	// Target is the least ratio to the rival's rate. With PacedUpdates it is the least
	// share of reads that touch no store.
	Target float64
}

// AgainstItself reports a workload whose rival is one thread of HiBase alone.
func (w Workload) AgainstItself() bool { return w.Operation == updateOneRow }

// NeedsCluster reports a workload of several processes, or on another program's table.
func (w Workload) NeedsCluster() bool { return w.Processes > 1 || w.PacedUpdates > 0 || w.Attached }

func zipf(operation Operation, updates float64) Mix {
	return Mix{Operation: operation, Updates: updates, Skew: 0.99}
}

// Inserts come last, since they grow the tables. The attached workloads stand
// together, so that the table is attached and indexed once.
var workloads = []Workload{
	{Name: "covered", Title: "Covered reads", Mix: zipf(covered, 0), Threads: 32, Processes: 1, Target: 25},
	{Name: "covered-5%", Title: "Covered reads, 5% updates", Mix: zipf(covered, 5), Threads: 32, Processes: 1, Target: 5},
	{Name: "four-clients", Title: "Covered reads, 5% updates, four processes", Mix: zipf(covered, 5), Threads: 32, Processes: 4, Target: 2},
	{Name: "covered-50%", Title: "Covered reads, 50% updates", Mix: zipf(covered, 50), Threads: 32, Processes: 1, Target: 1},
	{Name: "uncovered", Title: "Uncovered reads", Mix: zipf(uncovered, 0), Threads: 32, Processes: 1, Target: 5},
	{Name: "uncovered-5%", Title: "Uncovered reads, 5% updates", Mix: zipf(uncovered, 5), Threads: 32, Processes: 1, Target: 3},
	{Name: "row-key", Title: "Reads by row key", Mix: zipf(byKey, 0), Threads: 32, Processes: 1, Target: 2.5},
	{Name: "scan", Title: "A filtered scan, alone", Mix: Mix{Operation: filteredScan}, Threads: 1, Processes: 1, Target: 0.9},
	{Name: "attached-covered", Title: "Attached table: covered reads", Mix: zipf(covered, 0), Threads: 32, Processes: 1, Attached: true, Target: 25},
	{Name: "attached-uncovered", Title: "Attached table: uncovered reads", Mix: zipf(uncovered, 0), Threads: 32, Processes: 1, Attached: true, Target: 5},
	{Name: "attached-row-key", Title: "Attached table: reads by row key", Mix: zipf(byKey, 0), Threads: 32, Processes: 1, Attached: true, Target: 2.5},
	{Name: "written-sets", Title: "Covered reads of sets that another process writes", Mix: Mix{Operation: covered, Addresses: 20}, Threads: 8, Processes: 2, PacedUpdates: 100, Target: 0.8},
	{Name: "update-alone", Title: "One update, alone", Mix: zipf(update, 0), Threads: 1, Processes: 1, Target: 0.45},
	{Name: "one-row", Title: "Many writers of one row, against one alone", Mix: Mix{Operation: updateOneRow, Addresses: 1}, Threads: 64, Processes: 4, Target: 1},
	{Name: "insert-alone", Title: "One insert, alone", Mix: Mix{Operation: insert}, Threads: 1, Processes: 1, Target: 0.5},
	{Name: "inserts", Title: "Inserts", Mix: Mix{Operation: insert}, Threads: 32, Processes: 1, Target: 1},
}

// Names lists the workloads, in the order in which they run.
func Names() (names []string) {
	for _, w := range workloads {
		names = append(names, w.Name)
	}
	return names
}

// Choose returns the workloads of these names, or all if there is none.
func Choose(names []string) ([]Workload, error) {
	for _, name := range names {
		if !slices.Contains(Names(), name) {
			return nil, suggest.Unknown("workload", name, "", Names())
		}
	}

	unwanted := func(w Workload) bool { return len(names) > 0 && !slices.Contains(names, w.Name) }
	return slices.DeleteFunc(slices.Clone(workloads), unwanted), nil
}
