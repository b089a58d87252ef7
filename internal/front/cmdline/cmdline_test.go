package cmdline

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hibase-db/hibase"
)

func TestASignalKeepsTheWordOnUnfinishedWork(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(errors.New("stopped by a signal"))
	root := &cobra.Command{Use: "tool", RunE: func(*cobra.Command, []string) error { return fmt.Errorf("7 rows were written: %w", ctx.Err()) }}
	var stderr strings.Builder
	root.SetArgs([]string{})
	root.SetErr(&stderr)
	if status := Execute(ctx, root); status != 1 || stderr.String() != "tool: 7 rows were written: stopped by a signal\n" {
		t.Errorf("got status %d and %q", status, &stderr)
	}
}

func TestAnUnknownOutcomeHasAStatusOfItsOwn(t *testing.T) {
	lost := fmt.Errorf("%w: connection reset", hibase.ErrUnknownOutcome)
	for failure, want := range map[error]string{
		lost:                           "tool: the write may or may not have happened: connection reset\nRead the rows before you run it again.\n",
		errors.Join(ErrReported, lost): "",
	} {
		root := &cobra.Command{Use: "tool", RunE: func(*cobra.Command, []string) error { return failure }}
		var stderr strings.Builder
		root.SetArgs([]string{})
		root.SetErr(&stderr)
		if status := Execute(t.Context(), root); status != 3 || stderr.String() != want {
			t.Errorf("got status %d and %q", status, &stderr)
		}
	}
}

func TestTimeoutsComeFromFlagsOrElseVariables(t *testing.T) {
	t.Setenv("HIBASE_STATEMENT_TIMEOUT", "")
	t.Setenv("HIBASE_HBASE_RETRY_FOR", "2s")
	t.Setenv("HIBASE_HBASE_CALL_TIMEOUT", "9s")
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	store := AddStore(flags, "", time.Second)
	if err := flags.Parse([]string{"--dir=d", "--hbase-call-timeout=3s"}); err != nil {
		t.Fatal(err)
	}

	o, err := store.Options()
	if err != nil || o.StatementTimeout != time.Second || o.HBaseRetryFor != 2*time.Second || o.HBaseCallTimeout != 3*time.Second {
		t.Errorf("got %+v, %v", o, err)
	}
}
