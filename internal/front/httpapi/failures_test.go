package httpapi

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/hibase-db/hibase"
)

// faultyDB fails as it is told to, and otherwise is its database.
type faultyDB struct {
	Database
	query     func(ctx context.Context) error
	unhealthy atomic.Bool
}

func (f *faultyDB) Query(ctx context.Context, _ string, _ ...any) (*hibase.Rows, error) {
	return nil, f.query(ctx)
}

func (f *faultyDB) Health(ctx context.Context) error {
	if f.unhealthy.Load() {
		return errors.New("no space in /private/folder")
	}
	return f.Database.Health(ctx)
}

func startFaulty(t *testing.T, db *faultyDB) fixture {
	return start(t, func(c *Config) {
		db.Database = c.DB
		c.DB = db
	})
}

func TestAnUnknownOutcomeInvitesNoRetry(t *testing.T) {
	const write = `{"sql":"DELETE FROM people"}`
	const hurriedWrite = `{"sql":"DELETE FROM people","timeout_ms":1}`
	lost := func(context.Context) error { return fmt.Errorf("%w: reset", hibase.ErrUnknownOutcome) }
	down := func(context.Context) error { return errors.New("refused") }
	atDeadline := func(format string, cause error) func(context.Context) error {
		return func(ctx context.Context) error {
			<-ctx.Done()
			return fmt.Errorf(format, cause)
		}
	}

	for _, c := range []struct {
		query      func(context.Context) error
		body, want string
		status     int
	}{
		{lost, write, `{"error":"the write may or may not have happened: reset","code":"40003"}`, 424},
		{atDeadline("%w", hibase.ErrUnknownOutcome), hurriedWrite, `may or may not have happened","code":"40003"}`, 424},
		{atDeadline("%w (rows written: 7)", context.DeadlineExceeded), hurriedWrite, `past its \"timeout_ms\" (rows written: 7)","code":"57014"}`, 504},
		{down, write, `{"error":"refused"}`, 503},
	} {
		startFaulty(t, &faultyDB{query: c.query}).expect(c.status, c.want, "/v1/sql", c.body)
	}
}

func TestHealthFollowsTheDatabase(t *testing.T) {
	db := &faultyDB{}
	f := startFaulty(t, db)
	f.expect(200, "ready", "/healthz", "")

	db.unhealthy.Store(true)
	if answer := f.expect(503, "the store is", "/healthz", ""); strings.Contains(answer, "private") {
		t.Errorf("a route without a token shows %s", answer)
	}
	f.expect(200, "hibase_ready 0\n", "/metrics", "")

	db.unhealthy.Store(false)
	f.expect(200, "ready", "/healthz", "")
}
