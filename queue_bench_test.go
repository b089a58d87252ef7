package hibase_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
)

// queue is an embedded table of 100 live rows, from which others have been deleted.
type queue struct {
	b   *testing.B
	dir string
	db  *hibase.DB
}

func newQueue(b *testing.B, deleted int) *queue {
	q := &queue{b: b, dir: b.TempDir()}
	q.reopen()
	b.Cleanup(func() { q.db.Close() })

	q.run("CREATE TABLE q (id INT PRIMARY KEY, due INT, job TEXT)")
	for first := 0; first < deleted+100; first += 1000 {
		var values []string
		for id := first; id < min(first+1000, deleted+100); id++ {
			values = append(values, fmt.Sprintf("(%d, %[1]d, 'job')", id))
		}
		q.run("INSERT INTO q VALUES " + strings.Join(values, ", "))
	}

	q.run("CREATE INDEX by_due ON q (due)")
	q.run(fmt.Sprint("DELETE FROM q WHERE id < ", deleted))
	return q
}

func (q *queue) reopen() {
	if q.db != nil {
		q.db.Close()
	}

	var err error
	if q.db, err = hibase.Open(q.b.Context(), hibase.Options{Dir: q.dir}); err != nil {
		q.b.Fatal(err)
	}
}

func (q *queue) run(statement string) time.Duration {
	began := time.Now()
	rows, err := q.db.Query(q.b.Context(), statement)
	if err == nil {
		_, err = rowsText(rows)
	}
	if err != nil {
		q.b.Fatal(err)
	}
	return time.Since(began)
}

// BenchmarkQueueHead compares finding the first row after 100,000 deletes with the same in a
// new table: the two take turns, and the ratio is of their medians. A restart's query is the
// first of a newly opened store.
func BenchmarkQueueHead(b *testing.B) {
	for _, restart := range []bool{false, true} {
		queues := []*queue{newQueue(b, 0), newQueue(b, 100_000)}
		for _, column := range []string{"id", "due"} {
			b.Run(fmt.Sprintf("order=%s/restart=%v", column, restart), func(b *testing.B) {
				var times [2][]time.Duration
				for b.Loop() {
					for i, q := range queues {
						if restart {
							q.reopen()
						}
						times[i] = append(times[i], q.run(fmt.Sprintf("SELECT id FROM q ORDER BY %s LIMIT 1", column)))
					}
				}

				median := func(i int) float64 { return float64(slices.Sorted(slices.Values(times[i]))[len(times[i])/2]) }
				b.ReportMetric(median(0), "ns/new")
				b.ReportMetric(median(1)/median(0), "used/new")
			})
		}
	}
}
