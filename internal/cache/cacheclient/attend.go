package cacheclient

import (
	"context"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
)

const (
	// reportEvery batches hits, off the queries' path.
	reportEvery = 20 * time.Millisecond
	callTimeout = 2 * time.Second
	// partingTimeout bounds what a dead node adds to a program's exit.
	partingTimeout = 300 * time.Millisecond
)

// attend reports to one node until the link ends, and once more then.
func (c *Client) attend(l *link) {
	var holding chan struct{}
	for wait.For(l.ctx, l.wake) == nil && wait.Sleep(l.ctx, reportEvery) == nil {
		report, asked, stranger := c.local.news(l)
		if stranger && !running(holding) {
			done := make(chan struct{})
			holding = done
			go func() {
				defer close(done)
				c.hold(l)
			}()
		}

		if len(report.Visits)+len(report.Want)+len(report.Release) > 0 {
			ctx, cancel := context.WithTimeout(l.ctx, callTimeout)
			granted, _ := l.Node.Report(ctx, report) // lost heat costs little
			cancel()
			c.local.install(l, report.Sequence, asked, granted)
		}
	}

	if report, _, _ := c.local.news(l); len(report.Visits) > 0 && !l.avoided() {
		ctx, cancel := context.WithTimeout(context.Background(), partingTimeout)
		defer cancel()
		_, _ = l.Node.Report(ctx, noderpc.Report{Visits: report.Visits})
	}
	if holding != nil {
		<-holding
	}
}

func running(done chan struct{}) bool {
	select {
	case <-done:
		return false
	default:
		return done != nil
	}
}

// hold keeps this client's leases from one node alive, and hears its revocations,
// until either side ends them.
func (c *Client) hold(l *link) {
	var renewal noderpc.Renewal
	for failures := 0; l.ctx.Err() == nil; {
		asked := time.Now()
		ctx, cancel := context.WithTimeout(l.ctx, callTimeout)
		renewed, err := l.Node.Renew(ctx, renewal)
		cancel()
		if err != nil {
			failures++
			if failures > 20 {
				break
			}
			_ = wait.Sleep(l.ctx, wait.Backoff(failures, time.Second))
			continue
		}

		if renewed.Holder == 0 {
			break
		}

		c.local.renewed(l, asked, renewed)
		renewal.Holder = renewed.Holder
		failures = 0
		renewal.Dropped += uint64(len(renewed.Revoked))
	}

	c.local.dropAll(l)
	renewal.Goodbye = true
	if renewal.Holder != 0 {
		ctx, cancel := context.WithTimeout(context.Background(), partingTimeout)
		defer cancel()
		_, _ = l.Node.Renew(ctx, renewal) // if this is lost, the lease runs out
	}
}
