package hbase

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

var (
	errDisabled          = errors.New("the table is disabled")
	errNoAnswer          = errors.New("no answer")
	errEarlierCallFailed = errors.New("an earlier call failed")
)

// fault says what a failure allows. With no flag, it is final.
type fault uint8

const (
	// retryable: another attempt may succeed.
	retryable fault = 1 << iota
	// unapplied: the call surely changed nothing.
	unapplied
	// moved: the region may be elsewhere.
	moved
	// serverGone: so may every region of that server.
	serverGone
	// progressed: the server did part of a batch and wants the rest again.
	progressed
)

// faults classifies exceptions by name. Inside a Multi, the name is all there is.
var faults = map[string]fault{
	// But see mayEndAStage.
	"NotServingRegionException": retryable | unapplied | moved,
	"RegionMovedException":      retryable | unapplied | moved,
	"RegionOpeningException":    retryable | unapplied | moved,
	"WrongRegionException":      retryable | unapplied | moved,

	"ServerNotRunningYetException": retryable | unapplied | serverGone,
	"MasterStoppedException":       retryable | unapplied | serverGone,
	"MasterNotRunningException":    retryable | unapplied | serverGone,
	"RegionServerStoppedException": retryable | serverGone,
	"RegionServerAbortedException": retryable | serverGone,

	"CallQueueTooBigException": retryable | unapplied,
	"CallDroppedException":     retryable | unapplied,
	"RpcThrottlingException":   retryable | unapplied,
	"PleaseHoldException":      retryable | unapplied,
	"RegionTooBusyException":   retryable | unapplied,

	"MultiActionResultTooLarge": retryable | unapplied | progressed,
	"RetryImmediatelyException": retryable | unapplied,

	// A scan answers these with a new scanner.
	"UnknownScannerException":        retryable,
	"OutOfOrderScannerNextException": retryable,
	"ScannerResetException":          retryable,
	"LeaseException":                 retryable,

	"NoSuchColumnFamilyException": unapplied,
	"UnknownProtocolException":    unapplied,
	"RequestTooBigException":      unapplied,
	"AccessDeniedException":       unapplied,
	"ConstraintException":         unapplied,
	"DoNotRetryIOException":       0,
	"FailedSanityCheckException":  unapplied,
	"IllegalArgumentException":    0,
	"NamespaceExistException":     0,
	"NamespaceNotFoundException":  0,
	"QuotaExceededException":      unapplied,
	"RowTooBigException":          unapplied,
	"SpaceLimitingException":      unapplied,
	"TableExistsException":        0,
	"TableNotDisabledException":   0,
	"TableNotEnabledException":    0,
	"TableNotFoundException":      unapplied,
	"WrongRowIOException":         unapplied,
}

// refusals are the words by which a general exception shows that it was thrown
// before any change.
var refusals = []string{"region is read only", "exceeds limit of", "in standby state"}

// mayEndAStage reports whether a server can throw err between the stages in which
// it applies a batch of plain mutations. All of them then get it, applied or not.
func mayEndAStage(err error) bool {
	return thrown(err, "RegionTooBusyException") || thrown(err, "NotServingRegionException") ||
		thrown(err, "AccessDeniedException") || thrown(err, "ConstraintException")
}

// serverError is an exception and the server that threw it.
type serverError struct {
	address   string
	exception *wire.Exception
	fault     fault
}

func newServerError(address string, e *wire.Exception) *serverError {
	f, known := faults[e.Name()]
	says := func(words string) bool { return strings.Contains(strings.ToLower(e.Error()), words) }
	switch {
	case f&retryable == 0 && says("row out of range"):
		f = faults["WrongRegionException"]
	case slices.ContainsFunc(refusals, says):
		f = unapplied
	case !known && !e.DoNotRetry:
		f = retryable | moved
	}
	return &serverError{address: address, exception: e, fault: f}
}

func (e *serverError) Error() string {
	if strings.Contains(e.exception.Trace, "Authentication is required") {
		return fmt.Sprintf("HBase at %s requires Kerberos, which is not supported", e.address)
	}
	return fmt.Sprintf("HBase at %s: %v", e.address, e.exception)
}

func (e *serverError) Is(target error) bool {
	switch e.exception.Name() {
	case "TableNotFoundException":
		return target == store.ErrNoTable
	case "TableExistsException":
		return target == store.ErrTableExists
	case "NoSuchColumnFamilyException":
		return target == store.ErrNoFamily
	}
	return false
}

// thrown reports whether err is the exception with that name.
func thrown(err error, name string) bool {
	e, ok := errors.AsType[*serverError](err)
	return ok && e.exception.Name() == name
}

// networkError is a call without a reply.
type networkError struct {
	address string
	err     error
	sent    bool
}

func (e *networkError) Error() string { return fmt.Sprintf("HBase at %s: %v", e.address, e.err) }
func (e *networkError) Unwrap() error { return e.err }

// passingError is a state of the cluster that kept a call from being sent.
type passingError struct{ error }

func (e *passingError) Unwrap() error { return e.error }

// reclassified is an error whose circumstances say more than its kind.
type reclassified struct {
	error
	fault fault
}

func (e *reclassified) Unwrap() error { return e.error }

func surelyUnapplied(err error) error { return &reclassified{err, faultOf(err) | unapplied} }
func perhapsApplied(err error) error  { return &reclassified{err, faultOf(err) &^ unapplied} }

func faultOf(err error) fault {
	if e, ok := errors.AsType[*reclassified](err); ok {
		return e.fault
	}
	if _, ok := errors.AsType[*passingError](err); ok {
		return retryable | unapplied
	}
	if e, ok := errors.AsType[*serverError](err); ok {
		return e.fault
	}

	if e, ok := errors.AsType[*networkError](err); ok {
		if e.sent {
			return retryable
		}
		return retryable | unapplied
	}
	return 0
}
