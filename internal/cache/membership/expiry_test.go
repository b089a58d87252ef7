package membership

import (
	"testing"
	"time"
)

func TestAWriteExtendsASessionOnlyOnceConfirmed(t *testing.T) {
	const timeout = 4 * time.Second
	opened := time.Now()
	at := func(ms int) time.Time { return opened.Add(time.Duration(ms) * time.Millisecond) }
	e := expiry{heard: opened}
	write := func(ms int, want bool) {
		t.Helper()
		e.wrote(roundTrip{at(ms), at(ms + 10)}, timeout)
		if got := e.proves(at(ms), timeout); got != want {
			t.Fatalf("the write at %d ms proves the session: %v, want %v", ms, got, want)
		}
	}

	// At a node's pace, one write is always enough.
	for ms := 0; ms <= 10_000; ms += 400 {
		write(ms, true)
	}
	if len(e.unconfirmed) > 4 {
		t.Errorf("%d writes are remembered", len(e.unconfirmed))
	}

	// After a silence the leader may end the session at 14,000 ms, whatever a
	// follower has heard, until a ping has surely been answered.
	write(12_500, false)
	if got := e.nextConfirmation(timeout); !got.Equal(at(13_510)) {
		t.Errorf("the next confirmation is at %v", got.Sub(opened))
	}
	write(13_509, false)
	write(13_510, true)
}
