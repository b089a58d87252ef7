package membership

import (
	"context"
	"time"
)

// Ensemble is what a Tracker asks of ZooKeeper, or of the simulation's stand-in.
type Ensemble interface {
	// List returns the members. With proof, it first writes, and the listing is no
	// older than the call. Without, a leader that has been deposed and does not know
	// it may answer from the past.
	List(ctx context.Context, proof bool) (Listing, error)
	// MarkMature makes later listings of that ring say so.
	MarkMature(ctx context.Context, ring RingID) error
	// Join adds a member for as long as its session lasts.
	Join(ctx context.Context, m Member) (Presence, error)
}

// RingID tells a ring from those that were there before ZooKeeper's data was cleared.
type RingID string

// Listing is the members at one moment.
type Listing struct {
	Ring RingID
	// Zxid is the transaction that last added or removed a member.
	Zxid    int64
	Members []Member
	// Mature says that the ring has outlasted every lease of an earlier one.
	Mature bool
}

// Presence is a member's record in the ensemble.
type Presence interface {
	// Prove, Timeout and Leave are those of Session.
	Prove(ctx context.Context) error
	Timeout() time.Duration
	Leave()
	// Ack records the listing that the member has acknowledged.
	Ack(ctx context.Context, zxid int64) error
	// AnyAck reports whether the record of any of these members matches. It is zero
	// for one that has acknowledged nothing, or is gone.
	AnyAck(ctx context.Context, members []Member, matches func(zxid int64) bool) (bool, error)
}
