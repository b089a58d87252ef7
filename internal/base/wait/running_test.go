package wait

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestAwaitWaitsOnlyForEarlierOperations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Running
		r.Begin()()
		time.AfterFunc(3*time.Second, r.Begin())

		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if r.Await(impatient) == nil {
			t.Fatal("the wait ended before the operation")
		}

		// The operation that the first wait gave up on still counts, and one that begins later does not.
		time.AfterFunc(time.Second, func() { r.Begin() })
		began := time.Now()
		if err := r.Await(t.Context()); err != nil || time.Since(began) != 2*time.Second {
			t.Errorf("the second wait ended after %v with %v", time.Since(began), err)
		}
	})
}
