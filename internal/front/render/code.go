package render

import (
	"context"
	"errors"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
)

// code returns the SQLSTATE of a failure that a program must tell from others before it
// tries again, or else nothing.
func code(err error) string {
	switch {
	case errors.Is(err, hibase.ErrUnknownOutcome): // first, since it can have timed out too
		return "40003"
	case errors.Is(err, admission.ErrFull):
		return "53200"
	case errors.Is(err, context.DeadlineExceeded):
		return "57014"
	}
	return ""
}
