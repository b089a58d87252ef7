package hibase

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
)

// deadline is Options.StatementTimeout, applied to one statement. A nil one is no limit.
type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc
	limit  time.Duration
}

// errStatementTimeout tells the statement's own deadline from its caller's.
var errStatementTimeout = errors.New("statement timeout")

func withDeadline(ctx context.Context, start time.Time, limit time.Duration) (context.Context, *deadline) {
	if limit == 0 {
		return ctx, nil
	}
	ctx, cancel := context.WithDeadlineCause(ctx, start.Add(limit), errStatementTimeout)
	return ctx, &deadline{ctx, cancel, limit}
}

// govern keeps the deadline running for as long as a statement's rows are open.
func (d *deadline) govern(rows *Rows, err error) (*Rows, error) {
	if err != nil || rows.result.Cursor == nil {
		return rows, d.end(err)
	}
	rows.deadline = d
	return rows, nil
}

// end frees the timer. It returns the statement's error, naming the limit if that
// was the cause.
func (d *deadline) end(err error) error {
	if d == nil {
		return err
	}
	defer d.cancel()

	if err == nil || errors.Is(err, ErrInvalid) || !errors.Is(context.Cause(d.ctx), errStatementTimeout) {
		return err
	}
	return fault.TimedOut(err, fmt.Sprintf("the statement ran past its timeout of %s", d.limit))
}
