package builder

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	defaultWorkers = 2
	// inFlight batches of a split are written while its scan goes on.
	inFlight = 3
	// checkpointEvery bounds what a killed build does again.
	checkpointEvery = time.Second
	shownKeys       = 5
)

// Options says how to run a build.
type Options struct {
	Workers       int
	RowsPerSecond int
	// Splits are lines of Plan; nil means all.
	Splits   []string
	Progress func(Progress)
}

// Progress is how far a build is.
type Progress struct {
	Splits, SplitsDone int
	Rows               int64
	// Fraction is an estimate, from 0 to 1.
	Fraction float64
	// Unreadable counts the cells that were indexed as NULL because their encoding
	// could not read them; UnreadableKeys are the keys of a few of their rows.
	Unreadable     int64
	UnreadableKeys [][]byte
	Ready          bool
	// Waiting says what holds the build up, if anything does.
	Waiting string
}

func summarize(splits []split) (p Progress) {
	for _, s := range splits {
		p.Splits++
		p.Rows += s.Rows
		p.Unreadable += s.Unreadable
		p.UnreadableKeys = append(p.UnreadableKeys, s.UnreadableKeys[:min(len(s.UnreadableKeys), shownKeys-len(p.UnreadableKeys))]...)
		p.Fraction += s.Fraction / float64(len(splits))
		if s.Done {
			p.SplitsDone++
		}
	}

	return p
}

// Progress reads how far the build is, as of its last checkpoints.
func (b Build) Progress(ctx context.Context) (Progress, error) {
	splits, err := b.load(ctx)
	p := summarize(splits)
	if err == nil {
		p.Waiting, err = b.loadWait(ctx)
	}
	return p, err
}

// run is one process's work on a build.
type run struct {
	Build
	Options
	strain *strain

	mu     sync.Mutex
	splits []split
	// before is what had been done when the run began.
	before Progress
	// nextBatch is when the rate limit lets the next batch go.
	nextBatch time.Time
}

// Run builds the chosen splits, and finishes the index if no other remains. With
// Splits, the rows and cells that it counts are its own alone.
func (b Build) Run(ctx context.Context, options Options) (Progress, error) {
	splits, err := b.plan(ctx)
	if err != nil {
		return Progress{}, err
	}

	chosen, err := b.choose(splits, options.Splits)
	if err != nil {
		return Progress{}, err
	}

	r := &run{Build: b, Options: options, strain: newStrain(), splits: splits}
	if options.Splits != nil {
		r.before = summarize(splits)
	}

	// Anyone who asks for the status hears what the store's calls are held up by.
	var publisher sync.WaitGroup
	publishing, stop := context.WithCancel(ctx)
	publisher.Go(func() { r.publishWaits(publishing) })
	defer publisher.Wait()
	defer stop()
	ctx = store.WithWaitReport(ctx, r.strain.heldUp)

	group, working := errgroup.WithContext(ctx)
	group.SetLimit(defaultWorkers)
	if options.Workers > 0 {
		group.SetLimit(options.Workers)
	}

	for _, number := range chosen {
		if s := splits[number]; !s.Done {
			group.Go(func() error {
				return r.patiently(working, &s.Rows, func() error { return r.buildSplit(working, &s) })
			})
		}
	}
	if err := group.Wait(); err != nil {
		return r.report(), err
	}

	// Of runs that end together, the last to store its checkpoint sees them all.
	latest, err := b.Progress(ctx)
	if err == nil && latest.SplitsDone == latest.Splits {
		err = r.patiently(ctx, new(int64), func() error { return r.finish(ctx) })
		latest.Ready = err == nil
	}

	progress := r.report()
	progress.Waiting = ""
	progress.SplitsDone, progress.Fraction, progress.Ready = latest.SplitsDone, latest.Fraction, latest.Ready
	return progress, err
}

func (r *run) report() Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := summarize(r.splits)
	p.Waiting = r.strain.waiting()
	p.Rows -= r.before.Rows
	p.Unreadable -= r.before.Unreadable
	if r.Options.Progress != nil {
		r.Options.Progress(p)
	}
	return p
}

// flight is a batch being written, and the key that its rows are all below.
type flight struct {
	batch  *index.Batch
	next   []byte
	landed chan error
}

// patiently does work that can be resumed. If the store gave up on a call that it had
// been retrying, the work goes on, as long as its count of rows grows or batches shrink.
func (r *run) patiently(ctx context.Context, done *int64, work func() error) error {
	for {
		before := *done
		rows, retries := r.strain.state()
		err := work()
		if err == nil || ctx.Err() != nil || errors.Is(err, fault.ErrInvalid) {
			return err
		}

		rowsNow, retriesNow := r.strain.state()
		if retriesNow == retries || (*done == before && rowsNow >= rows) {
			return err
		}
	}
}

func (r *run) buildSplit(ctx context.Context, s *split) error {
	backfill := r.Writer.NewBackfill(r.Table, r.Index)
	space, err := measureKeyspace(ctx, r.Writer.Store, r.Table.Source, s.keys, backfill.Columns())
	if err != nil {
		return err
	}

	// The scan runs ahead of the writes, by as many batches as the channel holds.
	remaining := s.keys.Intersect(store.Range{Start: s.Next})
	flights := make(chan flight, inFlight-1)
	group, working := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(flights)

		// Writes overlap, but each batch claims its keys only after the one before it.
		turn := make(chan struct{})
		close(turn)
		return r.scan(working, backfill, remaining, func(batch *index.Batch, keys store.Range) {
			f := flight{batch, keys.Stop, make(chan error, 1)}
			flights <- f

			mine := turn
			next := make(chan struct{})
			turn = next
			group.Go(func() error {
				err := wait.For(working, mine)
				if err == nil {
					err = backfill.Claim(working, batch, keys)
				}
				if err == nil {
					close(next)
					err = r.write(working, backfill, batch)
				}
				f.landed <- err
				return err
			})
		})
	})

	group.Go(func() (err error) {
		saved := time.Now()
		for f := range flights {
			// A checkpoint passes a batch only once all before it have landed.
			if landed := <-f.landed; err != nil || landed != nil {
				err = cmp.Or(err, landed)
				continue
			}

			s.advance(f, space)
			r.update(*s)
			if time.Since(saved) >= checkpointEvery {
				_ = r.save(ctx, *s) // if it fails, the next one makes up for it
				saved = time.Now()
			}
		}

		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}

	s.Done, s.Fraction = true, 1
	r.update(*s)
	return r.save(ctx, *s)
}

func (r *run) write(ctx context.Context, backfill *index.Backfill, batch *index.Batch) error {
	sent := time.Now()
	if err := backfill.Write(ctx, batch); err != nil {
		return err
	}

	// A batch without rows says nothing of what the store can take.
	if batch.Rows > 0 {
		r.strain.landed(sent)
	}
	return nil
}

// batchSize is at most a quarter of a second's rows, if there is a rate limit.
func (r *run) batchSize() int {
	size, _ := r.strain.state()
	if r.RowsPerSecond > 0 {
		size = min(max(r.RowsPerSecond/4, 1), size)
	}
	return size
}

func (s *split) advance(f flight, space *keyspace) {
	if len(f.next) > 0 { // not the end of the table
		s.Next = f.next
		s.Fraction = max(s.Fraction, space.position(f.next))
	}

	s.Rows += f.batch.Rows
	s.Unreadable += int64(len(f.batch.Unreadable))
	for _, key := range f.batch.Unreadable {
		if n := len(s.UnreadableKeys); n < shownKeys && (n == 0 || !bytes.Equal(s.UnreadableKeys[n-1], key)) {
			s.UnreadableKeys = append(s.UnreadableKeys, bytes.Clone(key))
		}
	}
}

func (r *run) update(s split) {
	r.mu.Lock()
	r.splits[s.number] = s
	r.mu.Unlock()
	r.report()
}

// save stores a checkpoint under a timestamp that grows with its progress, so
// that a slower twin cannot set it back.
func (r *run) save(ctx context.Context, s split) error {
	data, err := json.Marshal(s.checkpoint)
	if err != nil {
		return err
	}

	timestamp := s.Rows + 1
	if s.Done {
		timestamp = 1 << 50
	}
	_, err = r.Writer.Store.Mutate(ctx, []store.Mutation{schema.Put(catalog.Table, r.checkpointKey(s.number), data, timestamp)})
	return err
}

// scan reads a range in batches. A scanner sees its region as it was when it
// opened, so it is reopened well before what it sees is too old to index.
func (r *run) scan(ctx context.Context, backfill *index.Backfill, keys store.Range, send func(*index.Batch, store.Range)) error {
	for !keys.Empty() {
		opened := time.Now()
		scan := store.Scan{Ranges: []store.Range{keys}, Columns: backfill.Columns(), Bulk: true}
		err := store.EachBatch(ctx, r.Writer.Store, r.Table.Source, scan, func(scanned []store.Row) error {
			for len(scanned) > 0 {
				rows := scanned[:min(len(scanned), r.batchSize())]
				scanned = scanned[len(rows):]
				if err := r.pace(ctx, len(rows)); err != nil {
					return err
				}

				batch, err := backfill.Prepare(rows, opened)
				if err != nil {
					return err
				}

				covered := store.Range{Start: keys.Start, Stop: store.After(rows[len(rows)-1].Key)}
				keys.Start = covered.Stop
				send(batch, covered)
				if time.Since(opened) > schema.MaxDelay/10 {
					return errReopen
				}
			}

			return nil
		})
		if err == nil {
			break
		}
		if !errors.Is(err, errReopen) {
			return err
		}
	}

	// The keys beyond the last row must be claimed too.
	batch, err := backfill.Prepare(nil, time.Now())
	if err == nil {
		send(batch, keys)
	}
	return err
}

var errReopen = errors.New("the scanner is old")

// pace waits until the rate limit allows so many more rows.
func (r *run) pace(ctx context.Context, rows int) error {
	if r.RowsPerSecond <= 0 {
		return ctx.Err()
	}

	r.mu.Lock()
	pause := max(time.Until(r.nextBatch), 0)
	r.nextBatch = time.Now().Add(pause + time.Duration(rows)*time.Second/time.Duration(r.RowsPerSecond))
	r.mu.Unlock()
	return wait.Sleep(ctx, pause)
}
