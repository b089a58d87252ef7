package cmdline

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"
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
