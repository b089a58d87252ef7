// Package cmdline holds what hibase-cli and hibase-server share: the flags that
// open a database, usage errors and exit statuses.
//
// A secret is never a flag's default, so help cannot show it.
package cmdline

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
)

// ErrReported fails a command that has already said why.
var ErrReported = errors.New("failed")

type usageError struct{ error }

// Usagef returns an error that blames the command line.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Args accepts exactly the named arguments; a name in brackets is optional.
func Args(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) > len(names):
			return Usagef("unexpected argument %q", args[len(names)])
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return Usagef("missing %s", names[len(args)])
		}
		return nil
	}
}

// usageTemplate differs from cobra's in putting the examples last.
const usageTemplate = `Usage:
  {{if .HasAvailableSubCommands}}{{.CommandPath}} COMMAND [flags]

Commands:{{range .Commands}}{{if .IsAvailableCommand}}
  {{rpad .Name .NamePadding}} {{.Short}}{{end}}{{end}}{{else}}{{.UseLine}}{{end}}{{if .HasAvailableLocalFlags}}

Flags:
{{.LocalFlags.FlagUsages | trimTrailingWhitespaces}}{{end}}{{if .HasAvailableInheritedFlags}}

--dir PATH or --zk HOSTS says where the data is; "{{.Root.Name}} --help" lists the flags of all commands.{{end}}{{if .HasExample}}

Examples:
{{.Example}}{{end}}
`

// The exit statuses.
const (
	statusDone = iota
	statusFailed
	statusUsage
	// statusUnknownOutcome is for a write that may have happened, which a script must not repeat blindly.
	statusUnknownOutcome
)

// Execute runs a command and returns the exit status.
func Execute(ctx context.Context, root *cobra.Command) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Version = Version()
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.SetUsageTemplate(usageTemplate)
	root.SetFlagErrorFunc(flagError)

	command, err := root.ExecuteContextC(ctx)
	status := statusFailed
	if errors.Is(err, hibase.ErrUnknownOutcome) {
		status = statusUnknownOutcome
	}

	switch {
	case err == nil:
		return statusDone
	case errors.Is(err, ErrReported), errors.Is(err, syscall.EPIPE) && readerLeft(err):
		return status
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		err = Cancelled(err, context.Cause(ctx).Error())
	}

	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), display.Lines(err.Error()))
	if status == statusUnknownOutcome {
		fmt.Fprintln(root.ErrOrStderr(), "Read the rows before you run it again.")
	}
	if !errors.As(err, new(usageError)) {
		return status
	}

	example, _, _ := strings.Cut(strings.TrimSpace(command.Example), "\n")
	fmt.Fprintf(root.ErrOrStderr(), "Try: %s\nSee: %s --help\n", example, command.CommandPath())
	return statusUsage
}

// Cancelled puts a reason in place of Go's words for cancellation, and keeps what
// err says about the work that was left half done.
func Cancelled(err error, reason string) error {
	return errors.New(strings.ReplaceAll(err.Error(), context.Canceled.Error(), reason))
}

// readerLeft tells a closed standard output, as after "| head", from a broken
// connection to a service, which must be reported.
func readerLeft(err error) bool {
	var failed *fs.PathError
	return errors.As(err, &failed) && failed.Path == os.Stdout.Name()
}

// flagError leaves out the rest of a mistyped flag, which may be a secret.
func flagError(_ *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if errors.As(err, &unknown) && unknown.GetSpecifiedShortnames() != "" {
		return Usagef("unknown flag -%s; long flags begin with two dashes", unknown.GetSpecifiedName())
	}
	if errors.As(err, new(*pflag.InvalidSyntaxError)) || (unknown != nil && strings.ContainsAny(unknown.GetSpecifiedName(), " \n")) {
		return Usagef("bad flag syntax; write --name=value, and put -- before an argument that begins with dashes")
	}
	return usageError{err}
}

// version is set by the linker in a release.
var version string

// Version describes this build.
func Version() string {
	name := version
	if info, ok := debug.ReadBuildInfo(); ok && name == "" {
		name = info.Main.Version
	}
	return fmt.Sprintf("%s (%s, %s/%s)", name, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
