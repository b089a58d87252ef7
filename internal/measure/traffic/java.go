package traffic

import (
	"context"
	_ "embed"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/measure/child"
)

//go:embed ByHand.java
var byHandSource []byte

// runJava has Apache's client run a round. One JVM serves all workloads, so that each
// profits from what the earlier ones compiled.
func (s *Session) runJava(ctx context.Context, r round) (f Figures, statements int64, err error) {
	if s.java == nil {
		quorum := strings.Join(s.Options.ZooKeeper, ",")
		s.java, err = child.StartJava(ctx, s.JavaClasspath, "ByHand", byHandSource, quorum, s.Options.HBaseParent, s.byHand.rows, s.byHand.index)
		if err != nil {
			return f, 0, err
		}
	}

	p := newPopularity(r.Mix, r.Rows)
	reply, err := s.java.Ask(fmt.Sprintf("%s %d %d %g %g %d %d %d %d",
		r.Operation, r.Threads, r.Length.Nanoseconds(), r.Updates, r.Skew, p.ranks(), p.addresses, p.stride, r.FirstNew))
	if err != nil {
		s.java = nil // it has exited
		return f, 0, err
	}

	var nanoseconds float64
	if _, err := fmt.Sscan(reply, &statements, &nanoseconds, &f.P99); err != nil {
		return f, 0, fmt.Errorf("reading the Java client's figures %q: %w", reply, err)
	}
	f.Rate = 1e9 * float64(statements) / nanoseconds
	return f, statements, nil
}
