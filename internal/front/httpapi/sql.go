package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/front/render"
)

func (a *api) serveSQL(w http.ResponseWriter, r *http.Request) {
	out := &patientWriter{w, a.Limits.Stall}
	request, status, err := a.readRequest(w, r)
	if err != nil {
		out.extend()
		w.Header().Set("Connection", "close") // the rest of the body is not worth waiting for
		refuse(w, status, err.Error())
		return
	}

	ctx := r.Context()
	if a.Limits.Statement > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.Limits.Statement)
		defer cancel()
	}

	w.Header().Set("Content-Type", "application/json")
	printer := printers.Get().(*render.JSON)
	printer.Out = out
	printer.MaxRows = request.MaxRows
	printer.Notices = true

	// Once rows have gone out the status cannot change, and the error ends the body.
	if err := a.run(ctx, request, printer); err != nil {
		status, err := a.explain(ctx, err)
		if !printer.Started() {
			w.WriteHeader(status)
		}
		_ = printer.Fail(err) // the client has gone
	}

	printer.Out = nil
	printers.Put(printer)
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

// explain returns the status and the message for a statement that failed.
func (a *api) explain(ctx context.Context, err error) (int, error) {
	switch {
	case errors.Is(err, hibase.ErrInvalid):
		return http.StatusBadRequest, err
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return http.StatusGatewayTimeout, fmt.Errorf("the statement ran past the server's --statement-timeout of %s", a.Limits.Statement)
	case ctx.Err() == nil:
		a.Logger.Warn("statement failed", "error", err)
	}
	return http.StatusServiceUnavailable, err
}

// patientWriter lets a response take any time, so long as the client keeps reading.
type patientWriter struct {
	response http.ResponseWriter
	stall    time.Duration
}

func (w *patientWriter) extend() {
	_ = http.NewResponseController(w.response).SetWriteDeadline(time.Now().Add(w.stall)) // a dead connection fails the write too
}

func (w *patientWriter) Write(p []byte) (int, error) {
	w.extend()
	return w.response.Write(p)
}
