package wire

import (
	"strings"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
)

// Exception is a Java exception that a server reports.
type Exception struct {
	// Class is the full name, and Trace the message followed by the stack.
	Class, Trace string
	DoNotRetry   bool
}

// Exception decodes a message whose first two fields are a class and a trace.
func (d *Decoder) Exception(message []byte) *Exception {
	return &Exception{Class: d.String(message, pb.ExceptionClass), Trace: d.String(message, pb.ExceptionTrace)}
}

// Name returns the class without its package.
func (e *Exception) Name() string {
	return e.Class[strings.LastIndexAny(e.Class, ".$")+1:]
}

// Error returns the name and the first line of the message.
func (e *Exception) Error() string {
	const longest = 500
	message, _, _ := strings.Cut(e.Trace, "\n")
	for e.Class != "" && strings.HasPrefix(message, e.Class) {
		message = strings.TrimLeft(message[len(e.Class):], ": ")
	}
	if len(message) > longest {
		message = strings.ToValidUTF8(message[:longest], "") + "..."
	}
	if message == "" {
		return e.Name()
	}

	return e.Name() + ": " + message
}
