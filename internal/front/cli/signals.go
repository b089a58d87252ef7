package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"
)

// signals turns signals into cancellation.
type signals struct {
	// interrupt, while set, takes Ctrl-C in place of the whole command.
	interrupt atomic.Pointer[context.CancelFunc]
}

// watchSignals returns a context that the first signal cancels. A second
// signal ends the process at once.
func watchSignals() (context.Context, *signals) {
	// Without this, a write to a closed pipe would kill the process before Close.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	received := make(chan os.Signal, 1)
	for _, stop := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(stop) { // as under nohup
			signal.Notify(received, stop)
		}
	}

	ctx, cancel := context.WithCancelCause(context.Background())
	s := &signals{}
	go func() {
		for got := range received {
			if interrupt := s.interrupt.Load(); interrupt != nil && got == syscall.SIGINT {
				(*interrupt)()
				continue
			}
			signal.Stop(received)
			cancel(fmt.Errorf("stopped by a signal (%s)", got))
			return
		}
	}()

	return ctx, s
}

// interruptible returns a context that Ctrl-C cancels in place of ctx, until
// the next call.
func (s *signals) interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	s.interrupt.Store(&cancel)
	return ctx, cancel
}

// interruptibleReader reads in until ctx ends, even if in is blocked then.
func interruptibleReader(ctx context.Context, in io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.CopyBuffer(writer, struct{ io.Reader }{in}, make([]byte, 64<<10))
		writer.CloseWithError(err)
	}()
	return reader
}

func isRegular(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// interruptibleWriter gives up on a write that stays blocked after ctx ends.
func interruptibleWriter(ctx context.Context, out *os.File) io.Writer {
	if isRegular(out) {
		return out
	}
	return &pipeWriter{ctx: ctx, out: out}
}

type pipeWriter struct {
	ctx     context.Context
	out     io.Writer
	stalled atomic.Bool
}

func (w *pipeWriter) Write(p []byte) (int, error) {
	if w.stalled.Load() {
		return 0, w.ctx.Err()
	}

	var n int
	done := make(chan error, 1)
	go func() {
		var err error
		n, err = w.out.Write(p)
		done <- err
	}()

	select {
	case err := <-done:
		return n, err
	case <-w.ctx.Done():
	}

	select {
	case err := <-done:
		return n, err
	case <-time.After(time.Second): // time for a live reader to get the last line
		w.stalled.Store(true)
		return 0, w.ctx.Err()
	}
}
