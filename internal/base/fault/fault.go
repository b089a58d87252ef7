// Package fault tells a user's mistakes from a service's failures.
package fault

import (
	"context"
	"errors"
	"fmt"
)

// ErrInvalid is in every error that a statement or its data caused.
var ErrInvalid = errors.New("invalid statement or data")

type invalid struct{ error }

func (e invalid) Is(target error) bool { return target == ErrInvalid }
func (e invalid) Unwrap() error        { return e.error }

// Invalid marks err as the user's, keeping its text. It keeps nil too.
func Invalid(err error) error {
	if err == nil {
		return nil
	}
	return invalid{err}
}

// InvalidUnlessEnded is Invalid for work that can fail in only one other way: by giving
// up, with the context's error, when that ends.
func InvalidUnlessEnded(ctx context.Context, err error) error {
	if err == nil || errors.Is(err, ctx.Err()) {
		return err
	}
	return invalid{err}
}

// Invalidf formats an error that is the user's.
func Invalidf(format string, args ...any) error { return invalid{fmt.Errorf(format, args...)} }
