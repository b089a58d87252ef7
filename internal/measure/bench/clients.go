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
	"github.com/hibase-db/hibase/internal/measure/warmup"
)

const (
	// The clients share a few DBs, as the threads of a few programs would.
	programs, clientsEach = 4, 16
	zipfSkew              = 0.99
)

// activity is what clients did in a while.
type activity struct {
	statements, sets, hits int
	elapsed                time.Duration
	gaining                bool
}

func (t *activity) add(other activity) {
	t.statements += other.statements
	t.sets += other.sets
	t.hits += other.hits
	t.elapsed += other.elapsed
}

func (t activity) rate() float64 { return float64(t.statements) / t.elapsed.Seconds() }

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
			sides, err := r.driveInTurns(ctx, [2][]*hibase.DB{dbs[:programs], dbs[programs:]}, addresses, writes)
			if err != nil {
				return err
			}

			what := fmt.Sprintf("%.0f%% writes", 100*writes)
			rows = append(rows, []string{what, markGaining(figure(sides[0].rate()), sides[0].gaining), display.Percent(float64(sides[0].hits) / float64(sides[0].sets)), markGaining(figure(sides[1].rate()), sides[1].gaining)})
			r.atLeast("64 clients, "+what+": throughput over --no-cache's", sides[0].rate()/sides[1].rate(), 0.8)
		}

		return nil
	})
	if err == nil {
		r.show("64 clients, Zipf keys: statements a second", []string{"load", "with the cache", "hit ratio", "--no-cache"}, rows...)
	}
	return err
}

// driveInTurns warms up each group of DBs, and then times the groups in turns.
func (r *run) driveInTurns(ctx context.Context, groups [2][]*hibase.DB, addresses []int, writes float64) (sides [2]activity, err error) {
	for i, dbs := range groups {
		steady, err := warmup.Rule{Patience: 3 * r.Duration, Limit: r.WarmUp}.Run(func() (float64, error) {
			a, err := r.drive(ctx, dbs, addresses, writes)
			return a.rate(), err
		})
		if err != nil {
			return sides, err
		}
		sides[i].gaining = !steady
	}

	for turn := range 4 {
		a, err := r.drive(ctx, groups[turn%2], addresses, writes)
		if err != nil {
			return sides, err
		}
		sides[turn%2].add(a)
	}

	return sides, nil
}

func (r *run) drive(ctx context.Context, dbs []*hibase.DB, addresses []int, writes float64) (total activity, err error) {
	start := time.Now()
	each := make([]activity, len(dbs)*clientsEach)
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
func (r *run) act(ctx context.Context, db *hibase.DB, ip int, write bool, t *activity) error {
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
