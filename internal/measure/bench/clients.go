package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/measure/cachesim/workload"
)

const (
	// The clients share a few DBs, as the threads of a few programs would.
	programs, clientsEach = 4, 16
	zipfSkew              = 0.99
)

// traffic is what clients did in a while.
type traffic struct {
	statements, sets, hits int
	elapsed                time.Duration
}

func (t *traffic) add(other traffic) {
	t.statements += other.statements
	t.sets += other.sets
	t.hits += other.hits
	t.elapsed += other.elapsed
}

func (t traffic) rate() float64 { return float64(t.statements) / t.elapsed.Seconds() }

// clients runs many clients at once on popular addresses, with and without the cache.
func (r *run) clients(ctx context.Context) error {
	var addresses []int
	scatter := rand.Perm(r.table.quiet()) // so that the popular ones share no set
	for _, key := range workload.Zipf(1, len(scatter), 1<<18, zipfSkew) {
		rank, _ := strconv.Atoi(key)
		addresses = append(addresses, scatter[rank])
	}

	levels := slices.Concat(slices.Repeat([]level{local}, programs), slices.Repeat([]level{cold}, programs))
	var rows [][]string
	err := r.withAll(ctx, levels, func(dbs []*hibase.DB) error {
		for _, writes := range []float64{0, 0.05, 0.5} {
			var sides [2]traffic
			for turn := range 6 {
				side := turn % 2
				t, err := r.drive(ctx, dbs[side*programs:][:programs], addresses, writes)
				if err != nil {
					return err
				}
				if turn >= 2 { // the first turns warm up
					sides[side].add(t)
				}
			}

			what := fmt.Sprintf("%.0f%% writes", 100*writes)
			rows = append(rows, []string{what, figure(sides[0].rate()), display.Percent(float64(sides[0].hits) / float64(sides[0].sets)), figure(sides[1].rate())})
			r.atLeast("64 clients, "+what+": throughput over --no-cache's", sides[0].rate()/sides[1].rate(), 0.8)
		}

		return nil
	})

	if err == nil {
		r.show("64 clients, Zipf keys: statements a second", []string{"load", "with the cache", "hit ratio", "--no-cache"}, rows...)
	}
	return err
}

func (r *run) drive(ctx context.Context, dbs []*hibase.DB, addresses []int, writes float64) (total traffic, err error) {
	start := time.Now()
	each := make([]traffic, len(dbs)*clientsEach)
	group, ctx := errgroup.WithContext(ctx)
	for i := range each {
		group.Go(func() (err error) {
			for err == nil && time.Since(start) < r.Duration {
				err = r.act(ctx, dbs[i%len(dbs)], addresses[rand.N(len(addresses))], rand.Float64() < writes, &each[i])
			}
			return err
		})
	}

	err = group.Wait()
	for _, t := range each {
		total.add(t)
	}
	total.elapsed = time.Since(start)
	return total, err
}

// act reads an address's records, or changes the indexed URL of one of them.
func (r *run) act(ctx context.Context, db *hibase.DB, ip int, write bool, t *traffic) error {
	t.statements++
	if write {
		row := r.table.record(nil, 10*ip+rand.N(10))
		url := value.NewText(fmt.Sprintf("https://www.site0000.example/news/%08x/index.html", rand.Uint32()))
		_, err := db.Exec(ctx, "UPSERT INTO "+r.table.name+" (mdn, ts, url) VALUES (?, ?, ?)", row[0], row[1], url)
		return err
	}

	stats, err := ask(ctx, db, "SELECT mdn, ts, url FROM "+r.table.name+" WHERE ip = "+strconv.Itoa(ip), 10)
	t.sets += stats.Sets
	t.hits += stats.CacheHits
	return err
}
