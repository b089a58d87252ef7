package store

import "context"

type waitReportKey struct{}

// WithWaitReport returns a context under which a store says why a call is held
// up. It calls report with the cause before each retry, and with nil when such a
// call ends. Calls that run at once report at once, and report must not block.
func WithWaitReport(ctx context.Context, report func(cause error)) context.Context {
	return context.WithValue(ctx, waitReportKey{}, report)
}

// ReportWait is how a store calls the function that WithWaitReport was given, if any.
func ReportWait(ctx context.Context, cause error) {
	if report, ok := ctx.Value(waitReportKey{}).(func(error)); ok {
		report(cause)
	}
}
