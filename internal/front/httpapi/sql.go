package httpapi

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/front/render"
)

func (a *api) serveSQL(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	start := time.Now()
	ctx := r.Context()
	if a.Limits.Statement > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, start.Add(a.Limits.Statement), errServerTimeout)
		defer cancel()
	}

	request, ticket, err := a.readRequest(ctx, w, r)
	if err != nil {
		w.Header().Set("Connection", "close") // the rest of the body is not worth waiting for
		a.fail(ctx, w, err)
		return
	}
	// The memory is held until the client has taken the answer, however slowly.
	defer ticket.Release()
	ctx = admission.With(ctx, ticket)

	if request.TimeoutMillis > 0 {
		limit := time.Duration(min(request.TimeoutMillis, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, start.Add(limit), errRequestTimeout)
		defer cancel()
	}
	a.answer(ctx, w, request)
}

// The causes of a statement's deadline.
var (
	errServerTimeout  = errors.New("the server's limit")
	errRequestTimeout = errors.New("the request's limit")
)

func (a *api) answer(ctx context.Context, w http.ResponseWriter, request sqlRequest) {
	out := &resultWriter{ctx: ctx, response: w, stall: a.Limits.Stall}
	printer := printers.Get().(*render.JSON)
	printer.Out = out
	printer.MaxRows = request.MaxRows
	printer.Notices = true

	switch err := a.run(ctx, request, printer); {
	case err == nil:
	case out.sent == 0:
		a.fail(ctx, w, err)
	default:
		// Once rows have gone out the status cannot change, and the error ends the body.
		_, err = a.explain(ctx, err)
		_ = printer.Fail(err) // the client has gone
	}

	printer.Out = nil
	printers.Put(printer)
}

// fail answers with an error alone.
func (a *api) fail(ctx context.Context, w http.ResponseWriter, cause error) {
	status, err := a.explain(ctx, cause)
	if errors.Is(err, admission.ErrFull) {
		w.Header().Set("Retry-After", "1")
	}

	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(a.Limits.Stall))
	w.WriteHeader(status)
	_ = (&render.JSON{Out: w}).Fail(err) // the client has gone
}

// printers keeps their buffers from one request to the next.
var printers = sync.Pool{New: func() any { return new(render.JSON) }}

func (a *api) run(ctx context.Context, request sqlRequest, printer render.Printer) error {
	if request.Fresh {
		ctx = hibase.WithFresh(ctx)
	}

	args := make([]any, len(request.Params))
	for i, param := range request.Params {
		args[i] = param.value
	}

	rows, err := a.DB.Query(ctx, request.SQL, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	return printer.Print(rows)
}

// statusUnknownOutcome is no 5xx, 408, 409 or 429, each of which some client or proxy
// retries by itself.
const statusUnknownOutcome = http.StatusFailedDependency

// explain returns the status and the message for a statement that failed.
func (a *api) explain(ctx context.Context, err error) (int, error) {
	if bad, ok := errors.AsType[requestError](err); ok {
		return bad.status, err
	}

	status := http.StatusServiceUnavailable
	switch cause := context.Cause(ctx); {
	case errors.Is(err, hibase.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(cause, errServerTimeout):
		status = http.StatusGatewayTimeout
		err = fault.TimedOut(err, fmt.Sprintf("the statement ran past the server's --statement-timeout of %s", a.Limits.Statement))
	case errors.Is(cause, errRequestTimeout):
		status = http.StatusGatewayTimeout
		err = fault.TimedOut(err, `the statement ran past its "timeout_ms"`)
	case cause == nil && !errors.Is(err, admission.ErrFull): // refusals are counted, not logged
		a.Logger.Warn("statement failed", "error", err)
	}

	// Whatever ended the write, the client must first of all not repeat it blindly.
	if errors.Is(err, hibase.ErrUnknownOutcome) {
		status = statusUnknownOutcome
	}
	return status, err
}

// lastWords is how long past its deadline a statement has to tell the client so.
const lastWords = time.Second

// resultWriter sends a result for as long as the client keeps reading and the statement
// has time.
type resultWriter struct {
	ctx      context.Context
	response http.ResponseWriter
	stall    time.Duration
	sent     int
}

func (w *resultWriter) Write(p []byte) (int, error) {
	// A large result pins its buffers for as long as the client takes. Asking before
	// the first byte lets a refusal have a status.
	if w.sent == 0 && len(p) >= render.Chunk {
		if err := admission.From(w.ctx).Stream(w.ctx); err != nil {
			return 0, err
		}
	}

	patience := w.stall
	if deadline, ok := w.ctx.Deadline(); ok {
		patience = min(patience, max(time.Until(deadline), 0)+lastWords)
	}
	_ = http.NewResponseController(w.response).SetWriteDeadline(time.Now().Add(patience)) // a dead connection fails the write too

	w.sent += len(p)
	return w.response.Write(p)
}
