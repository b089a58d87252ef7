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
	// Local hits on many sets are reported less often, or reporting would cost more
	// than the hits did.
	reportPauseEach     = 200 * time.Microsecond
	shortestReportPause = 60 * time.Millisecond
	longestReportPause  = 2 * time.Second

	callTimeout = 2 * time.Second
	// partingTimeout bounds what a dead node adds to a program's exit.
	partingTimeout = 300 * time.Millisecond
)

// attend reports to one node until the link ends, and once more then.
func (c *Client) attend(l *link) {
	var holding chan struct{}
	var localHitsDue time.Time
	for wait.For(l.ctx, l.wake) == nil && wait.Sleep(l.ctx, reportEvery) == nil {
		var localHits []noderpc.Visits
		if now := time.Now(); !now.Before(localHitsDue) {
			localHits = c.local.takeLocalHits(l)
			if len(localHits) > 0 {
				localHitsDue = now.Add(min(shortestReportPause+time.Duration(len(localHits))*reportPauseEach, longestReportPause))
			}
		}

		report, asked, stranger := c.local.report(l)
		report.Visits = append(report.Visits, localHits...)
		if stranger && !running(holding) {
			done := make(chan struct{})
			holding = done
			go func() {
				defer close(done)
				c.renewLeases(l)
			}()
		}

		if len(report.Visits)+len(report.Want)+len(report.Release) > 0 {
			ctx, cancel := context.WithTimeout(l.ctx, callTimeout)
			granted, _ := l.Node.Report(ctx, report) // lost heat costs little
			cancel()
			c.local.install(l, asked, granted)
		}
	}

	report, _, _ := c.local.report(l)
	visits := append(report.Visits, c.local.takeLocalHits(l)...)
	if len(visits) > 0 && !l.avoided() {
		ctx, cancel := context.WithTimeout(context.Background(), partingTimeout)
		defer cancel()
		_, _ = l.Node.Report(ctx, noderpc.Report{Visits: visits})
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

// renewLeases keeps this client's leases from one node alive, and hears its news,
// until either side ends them.
func (c *Client) renewLeases(l *link) {
	renewal := noderpc.Renewal{Patching: true}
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

		renewal.Holder = renewed.Holder
		renewal.Dropped = c.local.renewed(l, asked, renewed)
		failures = 0
	}

	c.local.dropAll(l)
	renewal.Goodbye = true
	if renewal.Holder != 0 {
		ctx, cancel := context.WithTimeout(context.Background(), partingTimeout)
		defer cancel()
		_, _ = l.Node.Renew(ctx, renewal) // if this is lost, the lease runs out
	}
}
