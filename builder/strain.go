package builder

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A batch has from fewestRows to batchRows, as the store can take them.
	fewestRows = 16
	batchRows  = 4000
	// A batch that lands within quickBatch lets the next grow, and one that takes
	// slowBatch halves it.
	quickBatch = 2 * time.Second
	slowBatch  = 10 * time.Second
	// A cause is still shown for causeLingers after its call has got through, since a
	// throttled build is held up again at once.
	causeLingers = 3 * time.Second
	// silentAfter is how long a build may stand still before that is worth saying.
	silentAfter = 5 * time.Second
)

// strain is how the store is bearing a run. It is safe for concurrent use.
type strain struct {
	mu   sync.Mutex
	rows int
	// halved is when rows last was, and moved when the run last got anywhere.
	halved, moved time.Time
	// cause is the last reason for a retry, and eased when a retried call has ended since.
	cause error
	eased time.Time
	// retries counts them all.
	retries int
}

func newStrain() *strain { return &strain{rows: batchRows, moved: time.Now()} }

// heldUp is the store's report of a call that it retries, or with nil, of its end.
func (s *strain) heldUp(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if cause == nil {
		s.eased = time.Now()
		return
	}
	s.cause = cause
	s.eased = time.Time{}
	s.retries++
	s.halve()
}

// halve takes the batches that fail together for one failure.
func (s *strain) halve() {
	if time.Since(s.halved) >= time.Second {
		s.rows = max(s.rows/2, fewestRows)
		s.halved = time.Now()
	}
}

// landed notes a batch that was sent at that time.
func (s *strain) landed(sent time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.moved = time.Now()
	switch took := time.Since(sent); {
	case took >= slowBatch:
		s.halve()
	case took < quickBatch && time.Since(s.halved) >= quickBatch:
		s.rows = min(s.rows+s.rows/4, batchRows)
	}
}

func (s *strain) progressed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.moved = time.Now()
}

// state returns the size for the next batch, and the number of retries so far.
func (s *strain) state() (rows, retries int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rows, s.retries
}

// waiting says what holds the run up, if anything does.
func (s *strain) waiting() string {
	s.mu.Lock()
	defer s.mu.Unlock()

	switch still := time.Since(s.moved); {
	case s.cause != nil && (s.eased.IsZero() || time.Since(s.eased) < causeLingers):
		return fmt.Sprintf("%.300s", s.cause.Error())
	case still >= silentAfter:
		return fmt.Sprintf("no batch has finished for %v", still.Round(time.Second))
	}
	return ""
}

// waitNote tells other processes what a run is waiting for. It is stored as the
// checkpoint of a split that no plan has, which released builds pass over.
type waitNote struct {
	Cause string    `json:"cause"`
	At    time.Time `json:"at"`
}

const (
	waitNoteNumber = math.MaxInt32
	noteEvery      = time.Second
	// noteLasts is the age from which a note is taken to be that of a dead run.
	noteLasts = 30 * time.Second
)

// publishWaits keeps the note up to date until ctx ends.
func (r *run) publishWaits(ctx context.Context) {
	published := ""
	for alive := true; alive; {
		alive = wait.Sleep(ctx, noteEvery) == nil
		cause := ""
		if alive {
			cause = r.strain.waiting()
		}
		if cause == "" && published == "" {
			continue
		}

		if alive {
			r.report()
		}
		r.saveWait(ctx, cause)
		published = cause
	}
}

// saveWait may fail: the next note makes up for it, or else the last one grows old.
func (r *run) saveWait(ctx context.Context, cause string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*noteEvery)
	defer cancel()

	if data, err := json.Marshal(waitNote{cause, time.Now()}); err == nil {
		_, _ = r.Writer.Store.Mutate(ctx, []store.Mutation{schema.Put(catalog.Table, r.checkpointKey(waitNoteNumber), data, store.ServerTime)})
	}
}

// loadWait returns what some run of the build has lately been waiting for.
func (b Build) loadWait(ctx context.Context) (string, error) {
	rows, err := b.Writer.Store.Get(ctx, catalog.Table, [][]byte{b.checkpointKey(waitNoteNumber)}, nil)
	if err != nil || len(rows[0].Cells) == 0 {
		return "", err
	}

	var note waitNote
	if err := json.Unmarshal(rows[0].Cells[0].Value, &note); err != nil || time.Since(note.At) > noteLasts {
		return "", err
	}
	return note.Cause, nil
}
