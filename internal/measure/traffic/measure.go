package traffic

import (
	"context"
	"fmt"
	"runtime/pprof"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/measure/warmup"
)

// Times, in units of Config.Round. The rival has the longer patience, since a
// compiler that is short of processor time gains in steps, with pauses between.
const (
	rivalRound    = 2
	rivalPatience = 8
	ownPatience   = 3
	ownTimed      = 3
)

const (
	// pacedReads is each reader's reads a second beside a paced writer. Readers that ran
	// flat out would make most of their reads while a set is hot, and hide the rest.
	pacedReads = 500
	// auditedAddresses is how many of the hottest are compared with the store.
	auditedAddresses = 20
)

// side runs one round, and also returns how many statements that was.
type side func(ctx context.Context, r round) (Figures, int64, error)

func (c crew) side(ctx context.Context, r round) (Figures, int64, error) {
	t, err := c.run(ctx, r)
	if err != nil {
		return Figures{}, 0, err
	}
	return t.figures(), t.Statements, nil
}

func (s *Session) measureRival(ctx context.Context, w Workload, r round) (best Figures, err error) {
	if w.AgainstItself() {
		r.Threads = 1
		err = s.withCrew(ctx, 1, func(c crew) (err error) {
			best, err = s.bestRound(ctx, c.side, r)
			return err
		})
		return best, err
	}

	load := rivalLoad{w.Mix, w.Threads}
	if known, ok := s.rivals[load]; ok {
		return known, nil
	}
	if err := s.loadByHand(ctx); err != nil {
		return best, err
	}

	run := s.runJava
	if s.JavaClasspath == "" {
		run = crew{func(ctx context.Context, r round) (*tally, error) { return drive(ctx, s.byHand, r) }}.side
	}
	if best, err = s.bestRound(ctx, run, r); err == nil {
		s.rivals[load] = best
	}
	return best, err
}

// bestRound runs rounds until they stop gaining, and returns the fastest.
func (s *Session) bestRound(ctx context.Context, run side, r round) (best Figures, err error) {
	r.Length = rivalRound * s.Round
	steady, err := warmup.Rule{Patience: rivalPatience * s.Round, Limit: s.WarmUp}.Run(func() (float64, error) {
		f, _, err := s.runRound(ctx, run, 1, r)
		if f.Rate > best.Rate {
			best = f
		}
		return f.Rate, err
	})

	best.Gaining = !steady
	return best, err
}

// runRound gives a round row numbers that no other has had.
func (s *Session) runRound(ctx context.Context, run side, processes int, r round) (Figures, int64, error) {
	r.FirstNew = s.nextNew
	f, statements, err := run(ctx, r)
	if r.Operation != insert {
		return f, statements, err
	}

	// A round that failed does not say how many it took.
	const mostInFailedRound = 10_000_000
	s.nextNew += processes * int(statements)
	if err != nil {
		s.nextNew += mostInFailedRound
	}
	return f, statements, err
}

func (s *Session) measureHiBase(ctx context.Context, c crew, r round) (f Figures, err error) {
	// New rows begin at a new address, so that the index can count them.
	firstAddress := s.nextNew/rowsPerAddress + 1
	s.nextNew = firstAddress * rowsPerAddress

	var total int64
	gaining, err := s.warmUpAndTime(r, func(r round) (speed float64, err error) {
		var statements int64
		f, statements, err = s.runRound(ctx, c.side, len(c), r)
		total += statements
		return f.Rate, err
	})
	if err != nil {
		return f, err
	}

	f.Gaining = gaining
	if r.Operation == insert {
		return f, s.auditInserts(ctx, r.Table, firstAddress, total)
	}
	return f, s.auditHottest(ctx, c, r)
}

// measurePaced has the crew's first member write, and the others read.
func (s *Session) measurePaced(ctx context.Context, c crew, r round, updatesPerSecond int) (reads, writes Figures, err error) {
	gaining, err := s.warmUpAndTime(r, func(reading round) (float64, error) {
		reading.Pace = pacedReads
		writing := reading
		writing.Operation = update
		writing.Pace = updatesPerSecond

		var both errgroup.Group
		both.Go(func() (err error) {
			writes, _, err = c[:1].side(ctx, writing)
			return err
		})
		both.Go(func() (err error) {
			reads, _, err = c[1:].side(ctx, reading)
			return err
		})

		err := both.Wait()
		return reads.HotShare(), err
	})
	if err != nil {
		return reads, writes, err
	}

	reads.Gaining = gaining
	return reads, writes, s.auditHottest(ctx, c, r)
}

// warmUpAndTime runs short rounds until they stop gaining, and last the long one that counts.
func (s *Session) warmUpAndTime(r round, run func(round) (speed float64, err error)) (gaining bool, err error) {
	r.Length = s.Round
	steady, err := warmup.Rule{Patience: ownPatience * s.Round, Limit: s.WarmUp}.Run(func() (float64, error) { return run(r) })
	if err != nil {
		return false, err
	}

	if s.CPUProfile != nil {
		if err := pprof.StartCPUProfile(s.CPUProfile); err != nil {
			return false, err
		}
		defer pprof.StopCPUProfile()
	}

	r.Length = ownTimed * s.Round
	_, err = run(r)
	return !steady, err
}

// auditHottest finds what no check of a single answer can: a URL that its row once had,
// and that a cache has kept since.
func (s *Session) auditHottest(ctx context.Context, c crew, r round) error {
	r.Audit = map[string]string{}
	p := newPopularity(r.Mix, r.Rows)
	for rank := range min(p.ranks(), auditedAddresses) {
		for i := range rowsPerAddress {
			key := keyOf(p.firstRow(rank) + i)
			url, err := s.oneValue(ctx, "SELECT url FROM "+r.Table+" WHERE mdn = '"+key+"'")
			if err != nil {
				return err
			}
			r.Audit[key] = url
		}
	}

	_, err := c.run(ctx, r)
	return err
}

func (s *Session) auditInserts(ctx context.Context, table string, firstAddress int, inserted int64) error {
	found, err := s.oneValue(ctx, fmt.Sprintf("SELECT COUNT(*) FROM %s WHERE ip >= %d", table, firstAddress))
	if err == nil && found != fmt.Sprint(inserted) {
		return fmt.Errorf("%d inserts were acknowledged, and the index has %s of them", inserted, found)
	}
	return err
}

// oneValue returns the text of a query's first value.
func (s *Session) oneValue(ctx context.Context, query string) (string, error) {
	rows, err := s.DB.Query(ctx, query)
	if err != nil {
		return "", err
	}
	defer rows.Close()

	if rows.Next() {
		return string(rows.Values()[0].AppendText(nil)), nil
	}
	if err := rows.Err(); err != nil {
		return "", err
	}
	return "", fmt.Errorf("%s gave no row", query)
}
