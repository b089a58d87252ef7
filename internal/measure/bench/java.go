package bench

import (
	"context"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/measure/child"
	"github.com/hibase-db/hibase/internal/measure/warmup"
)

//go:embed Rival.java
var rivalSource []byte

// timeJava has Apache's client read the very tables that HiBase does.
func (r *run) timeJava(ctx context.Context, shapes []shape, scanned shape, times *readTimes) (err error) {
	table, index, err := r.describe(ctx, r.table.index())
	if err != nil {
		return err
	}

	cell, err := table.Columns[index.Columns[0].Column].Cell(value.NewInt(int64(scanned.lowest)))
	if err != nil {
		return err
	}

	java, err := child.StartJava(ctx, r.JavaClasspath, "Rival", rivalSource, strings.Join(r.Options.ZooKeeper, ","), r.Options.HBaseParent, table.Source, index.Source)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, java.Close()) }()

	if times.javaScan, err = r.bestJavaRound(java, fmt.Sprintf("filter %d %x", scanned.rows, cell)); err != nil {
		return err
	}
	for _, s := range shapes {
		if times.java[s], err = r.bestJavaRound(java, javaJob(s)); err != nil {
			return err
		}
	}

	return nil
}

// bestJavaRound repeats a job until it stops gaining, and returns the round with the lowest median.
func (r *run) bestJavaRound(java *child.Process, job string) (best timing, err error) {
	steady, err := warmup.Rule{Patience: 8 * r.Duration, Limit: r.WarmUp}.Run(func() (float64, error) {
		reply, err := java.Ask(fmt.Sprint((2 * r.Duration).Nanoseconds(), " ", job))
		if err != nil {
			return 0, err
		}

		var t timing
		if _, err := fmt.Sscan(reply, &t.median, &t.p99); err != nil {
			return 0, fmt.Errorf("reading the Java client's figures %q: %w", reply, err)
		}
		if best.median == 0 || t.median < best.median {
			best = t
		}
		return t.speed(), nil
	})

	best.gaining = !steady
	return best, err
}

func javaJob(s shape) string {
	key := func(ip int) string {
		return hex.EncodeToString(keycodec.Append([]byte{schema.EntrySection}, value.NewInt(int64(ip)), false))
	}
	words := []string{"covered", fmt.Sprint(s.rows)}
	if s.uncovered {
		words[0] = "uncovered"
	}

	for first := s.lowest; first < s.lowest+s.choices; first++ {
		words = append(words, key(first), key(first+s.span))
	}
	return strings.Join(words, " ")
}
