package hbase

import (
	"errors"
	"slices"
	"sync/atomic"
)

const (
	maxCallActions = 2500
	maxCallBytes   = 4 << 20
)

// callSize is how many actions one server is sent in a call. A call that is too
// much for a slow or throttled server would be too much again, so the number is
// halved after each such failure, for all callers, and creeps back afterwards.
type callSize struct {
	// reduced is zero until a call has been too much.
	reduced atomic.Int64
}

func (s *callSize) most() int {
	if reduced := s.reduced.Load(); reduced > 0 {
		return int(reduced)
	}
	return maxCallActions
}

// fit returns how many of the actions go in the next call, which is at least one.
func (s *callSize) fit(actions []*action) int {
	size := 0
	for i, a := range actions[:min(len(actions), s.most())] {
		size += a.size()
		if i > 0 && size > maxCallBytes {
			return i
		}
	}
	return min(len(actions), s.most())
}

// adapt learns from the results of a call.
func (s *callSize) adapt(call []*action, quick bool) {
	failed := slices.IndexFunc(call, func(a *action) bool { return a.err != nil })
	most := s.most()
	switch {
	case failed >= 0 && len(call) > 1 && tooMuch(call[failed].err):
		s.reduced.Store(int64(min(len(call)/2, most)))
	case failed < 0 && quick && len(call) == most:
		s.reduced.Store(int64(min(most+most/4+1, maxCallActions)))
	}
}

func tooMuch(err error) bool {
	return errors.Is(err, errNoAnswer) || thrown(err, "RpcThrottlingException")
}
