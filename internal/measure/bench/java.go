package bench

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

//go:embed Rival.java
var rivalSource []byte

// timeJava has Apache's client read the very tables that HiBase does.
func (r *run) timeJava(ctx context.Context, shapes []shape, scanned shape, times *readTimes) error {
	var table *schema.Table
	var index *schema.Index
	err := r.with(ctx, cold, func(db *hibase.DB) (err error) {
		table, index, err = r.describe(ctx, r.table)
		return err
	})
	if err != nil {
		return err
	}

	cell, err := table.Columns[index.Columns[0].Column].Cell(value.NewInt(int64(scanned.lowest)))
	if err != nil {
		return err
	}

	jobs := []string{fmt.Sprintf("filter %d %x", scanned.rows, cell)}
	for _, s := range shapes {
		jobs = append(jobs, javaJob(s))
	}

	shown, err := r.runJava(ctx, jobs, table.Source, index.Source)
	if err != nil {
		return err
	}

	timings := make([]timing, len(jobs))
	for i := range timings {
		if _, err := fmt.Fscan(shown, &timings[i].median, &timings[i].p99); err != nil {
			return fmt.Errorf("reading the Java client's figures: %w", err)
		}
	}

	times.javaScan = timings[0]
	for i, s := range shapes {
		times.java[s] = timings[1+i]
	}
	return nil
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

func (r *run) runJava(ctx context.Context, jobs []string, table, index string) (*bytes.Reader, error) {
	dir, err := os.MkdirTemp("", "hibase-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)

	source := filepath.Join(dir, "Rival.java")
	results := filepath.Join(dir, "results")
	if err := os.WriteFile(source, rivalSource, 0o600); err != nil {
		return nil, err
	}

	command := exec.CommandContext(ctx, "java", "--add-opens=java.base/java.nio=ALL-UNNAMED", "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
		"-cp", r.JavaClasspath, source, strings.Join(r.Options.ZooKeeper, ","), r.Options.HBaseParent, table, index, fmt.Sprint(r.Duration.Nanoseconds()), results)
	command.Stdin = strings.NewReader(strings.Join(jobs, "\n"))
	if output, err := command.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("the Java client: %w\n%s", err, output[max(len(output)-2000, 0):])
	}
	figures, err := os.ReadFile(results)
	return bytes.NewReader(figures), err
}
