package fault

import (
	"context"
	"strings"
)

type timedOut struct {
	error
	reason string
}

func (e timedOut) Is(target error) bool { return target == context.DeadlineExceeded }
func (e timedOut) Unwrap() error        { return e.error }

func (e timedOut) Error() string {
	text := e.error.Error()
	if goWords := context.DeadlineExceeded.Error(); strings.Contains(text, goWords) {
		return strings.ReplaceAll(text, goWords, e.reason)
	}
	return e.reason + ": " + text
}

// TimedOut marks err as a context.DeadlineExceeded, and puts a reason in place of
// Go's words for that. It keeps all that err says of work that was left half done.
func TimedOut(err error, reason string) error { return timedOut{err, reason} }
