// Package contract holds what the cache's parts promise each other, as tests. Each
// suite runs on the real thing in it/ring, and on its stand-ins in memory and in the
// simulation, so that what the simulation proves holds for the real thing too.
package contract

import (
	"fmt"
	"testing"
	"time"
)

// Setup makes a fresh subject and calls check with it, in a synctest bubble if the
// subject needs one.
type Setup[Subject any] func(t *testing.T, check func(*testing.T, Subject))

func (setup Setup[Subject]) run(t *testing.T, name string, check func(*testing.T, Subject)) {
	t.Run(name, func(t *testing.T) { setup(t, check) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// patience is for a busy machine; nothing here should take a tenth of it.
const patience = 30 * time.Second

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > patience {
			t.Fatalf("not within %v: %s", patience, what)
		}
	}
}

func nodeName(n int) string { return fmt.Sprint("node-", n) }
