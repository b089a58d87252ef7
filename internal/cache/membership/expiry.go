package membership

import "time"

// expiry works out how long a ZooKeeper session is sure to last.
//
// A write proves that the session was alive, but not that it was extended. Only the
// leader expires sessions, and a follower tells it whom it has heard from when it
// next answers a ping. Pings come every half tick, which is at most a quarter of any
// session's timeout, and their answers travel in order with the writes. So a write
// has extended the session once another, sent that much later, has succeeded.
type expiry struct {
	// heard is the latest time at or after which the leader has surely heard of us.
	heard time.Time
	// unconfirmed are the writes since then, oldest first.
	unconfirmed []roundTrip
}

type roundTrip struct{ sent, answered time.Time }

// wrote records a write that succeeded.
func (e *expiry) wrote(write roundTrip, timeout time.Duration) {
	e.unconfirmed = append(e.unconfirmed, write)
	for len(e.unconfirmed) > 1 && !write.sent.Before(e.nextConfirmation(timeout)) {
		e.heard = e.unconfirmed[0].sent
		e.unconfirmed = e.unconfirmed[1:]
	}
}

// nextConfirmation returns from when another write would tell more.
func (e *expiry) nextConfirmation(timeout time.Duration) time.Time {
	return e.unconfirmed[0].answered.Add(timeout / 4)
}

// proves reports whether the session lasts as long after asked as Prove promises.
func (e *expiry) proves(asked time.Time, timeout time.Duration) bool {
	return !e.heard.Add(timeout).Before(asked.Add(Proved(timeout)))
}
