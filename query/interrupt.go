package query

import (
	"context"
	"slices"
)

// A statement's author decides how long binding, planning, matching and sorting take,
// so each of their loops polls the context. They are pure functions, many levels deep,
// and have nothing to undo: a poll that finds the context ended unwinds them all at
// once, by a panic that the package's exported functions turn into the context's error.

type interruption struct{ cause error }

// poll returns only if the context is still live. It costs a few nanoseconds.
func poll(ctx context.Context) {
	if err := ctx.Err(); err != nil {
		panic(interruption{err})
	}
}

// catchInterruption must be deferred by every exported function that can reach poll.
func catchInterruption(err *error) {
	switch caught := recover().(type) {
	case nil:
	case interruption:
		*err = caught.cause
	default:
		panic(caught)
	}
}

// polling returns a comparison, for a sort, that polls now and then.
func polling[T any](ctx context.Context, compare func(a, b T) int) func(a, b T) int {
	const comparisonsPerPoll = 32
	count := 0
	return func(a, b T) int {
		count++
		if count%comparisonsPerPoll == 0 {
			poll(ctx)
		}
		return compare(a, b)
	}
}

// sortFunc is slices.SortFunc that polls.
func sortFunc[T any](ctx context.Context, items []T, compare func(a, b T) int) {
	if len(items) > 1 {
		slices.SortFunc(items, polling(ctx, compare))
	}
}
