package cli

import (
	"bufio"
	"io"
	"sync"
	"time"
)

// holdFor is the longest that printed results wait in memory.
const holdFor = 5 * time.Millisecond

// output lets a script's results share system calls, yet never holds one back
// behind a slow statement.
type output struct {
	mutex  sync.Mutex
	buffer *bufio.Writer
	timer  *time.Timer
}

func newOutput(to io.Writer) *output {
	o := &output{buffer: bufio.NewWriterSize(to, 64<<10)}
	o.timer = time.AfterFunc(holdFor, func() { _ = o.Flush() }) // the buffer keeps the error
	return o
}

func (o *output) Write(p []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.buffer.Buffered() == 0 {
		o.timer.Reset(holdFor)
	}
	return o.buffer.Write(p)
}

func (o *output) Flush() error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.Flush()
}

// flushingReader sends the results so far before it waits for more input.
type flushingReader struct {
	in  io.Reader
	out *output
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.out.Flush(); err != nil {
		return 0, err
	}
	return r.in.Read(p)
}
