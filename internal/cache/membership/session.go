package membership

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
)

var errReplaced = errors.New("a later epoch has begun")

// Join implements Registry.
func (t *Tracker) Join(ctx context.Context, m Member) (Session, error) {
	// To wait inside the ring would hold up the members that serve already.
	if err := t.awaitTrust(ctx); err != nil {
		return nil, err
	}

	presence, err := t.ensemble.Join(ctx, m)
	if err != nil {
		return nil, err
	}
	return &session{Presence: presence, tracker: t, member: m, vacancyEnds: time.Now().Add(lease.Outlast(VacancyLease))}, nil
}

// session puts the waits before Ack and not before Agreed, so that they also hold
// back members that know nothing of them.
type session struct {
	Presence
	tracker *Tracker
	member  Member
	// vacancyEnds is when no proof holds any more that the ring was empty.
	vacancyEnds time.Time
	// acked is set once the member has tried to acknowledge, after any wait.
	acked atomic.Bool
}

func (s *session) Ack(ctx context.Context, epoch int64) error {
	view := s.tracker.Last()
	if view.Epoch != epoch {
		return errReplaced
	}

	if err := s.tracker.awaitTrust(ctx); err != nil {
		return err
	}
	if !s.acked.Load() {
		if err := s.outlastVacancy(ctx, view); err != nil {
			return err
		}
		s.acked.Store(true)
	}

	return s.Presence.Ack(ctx, view.zxid)
}

func (s *session) outlastVacancy(ctx context.Context, view *View) error {
	// A member that has acknowledged anything has waited already, and the ring has
	// not been empty since.
	others := slices.DeleteFunc(slices.Clone(view.Members), func(m Member) bool { return m == s.member })
	if len(others) > 0 && time.Now().Before(s.vacancyEnds) {
		waited, err := s.AnyAck(ctx, others, func(zxid int64) bool { return zxid != 0 })
		if waited || err != nil {
			return err
		}
	}

	return wait.Sleep(ctx, time.Until(s.vacancyEnds))
}

func (s *session) Agreed(ctx context.Context, v *View) (bool, error) {
	behind, err := s.AnyAck(ctx, v.Members, func(zxid int64) bool { return zxid != v.zxid })
	return err == nil && !behind, err
}
