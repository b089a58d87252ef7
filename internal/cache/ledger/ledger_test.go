package ledger

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const id = "set"

var moment = time.Unix(1000, 0)

func verified(text string) []byte { return append([]byte{0}, text...) }

// blockOf packs entries given as "key=value".
func blockOf(entries ...string) sets.Packed {
	var p sets.Packer
	for _, entry := range entries {
		key, text, _ := strings.Cut(entry, "=")
		p.Add(schema.Entry{Key: []byte(key), Value: verified(text)})
	}
	return p.Finish(id)
}

func expect(t *testing.T, block sets.Packed, want string) {
	t.Helper()
	var got []string
	for _, e := range block.Entries() {
		if e.Pending() {
			got = append(got, string(e.Key)+"?")
		} else {
			got = append(got, string(e.Key)+"="+string(e.Value[1:]))
		}
	}
	if strings.Join(got, " ") != want || !block.Valid(id) || block.Pending() != strings.Contains(want, "?") {
		t.Fatalf("the block holds %q (valid %v, pending %v); want %q", got, block.Valid(id), block.Pending(), want)
	}
}

func hold(l *Ledger, ticket uint64, key string, version int64) *Hold {
	return l.Open(sets.Patch{Stage: sets.Held, Ticket: ticket, Key: []byte(key), Version: version}, moment)
}

// end returns the stage as it counts. An empty text deletes the entry.
func end(l *Ledger, ticket uint64, stage sets.Stage, text string) sets.Stage {
	p := sets.Patch{Stage: stage, Ticket: ticket}
	if text != "" {
		p.Value = verified(text)
	}
	recorded, _ := l.Close(p, moment)
	return recorded.Stage
}

func TestOutcomesAreMergedInKeyOrder(t *testing.T) {
	var l Ledger
	for ticket, change := range []string{"g=last", "d=", "a=first", "b=changed", "c=between", "e="} {
		key, text, _ := strings.Cut(change, "=")
		hold(&l, uint64(ticket), key, 1)
		end(&l, uint64(ticket), sets.Applied, text)
	}

	before := blockOf("b=1", "d=2", "f=3")
	expect(t, l.Apply(id, before), "a=first b=changed c=between f=3 g=last")
	expect(t, before, "b=1 d=2 f=3")
	expect(t, l.Apply(id, blockOf()), "a=first b=changed c=between g=last")
}

func TestOutcomesThatCross(t *testing.T) {
	type told struct {
		version int64
		stage   sets.Stage
		text    string
	}

	for name, test := range map[string]struct {
		a, b told
		want string
	}{
		"two writes":                      {told{7, sets.Applied, "x"}, told{8, sets.Applied, "y"}, "k=y"},
		"a write and a delete":            {told{7, sets.Applied, "x"}, told{8, sets.Applied, ""}, ""},
		"a delete and a write":            {told{7, sets.Applied, ""}, told{8, sets.Applied, "y"}, "k=y"},
		"a later loser":                   {told{7, sets.Applied, "x"}, told{8, sets.Rejected, ""}, "k=x"},
		"a later write in doubt":          {told{7, sets.Applied, "x"}, told{8, sets.Unknown, ""}, "k?"},
		"an earlier write in doubt":       {told{7, sets.Unknown, ""}, told{8, sets.Applied, "y"}, "k=y"},
		"one in doubt at the same number": {told{7, sets.Unknown, ""}, told{7, sets.Applied, "y"}, "k=y"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, order := range [][]told{{test.a, test.b}, {test.b, test.a}} {
				var l Ledger
				hold(&l, 0, "k", order[0].version)
				hold(&l, 1, "k", order[1].version)
				end(&l, 0, order[0].stage, order[0].text)
				block := l.Apply(id, blockOf("k=old"))
				l.Forget(moment)
				end(&l, 1, order[1].stage, order[1].text)
				expect(t, l.Apply(id, block), test.want)
			}
		})
	}
}

// Holders do not see the writes before their lease, so the owner decides for them.
func TestReplacedOutcomeIsPassedOnAsRejected(t *testing.T) {
	var l Ledger
	hold(&l, 1, "k", 7)
	hold(&l, 2, "k", 8)
	end(&l, 2, sets.Applied, "y")
	if stage := end(&l, 1, sets.Applied, "x"); stage != sets.Rejected {
		t.Errorf("the earlier outcome counts as stage %d", stage)
	}
	if _, wasOpen := l.Close(sets.Patch{Stage: sets.Applied, Ticket: 2}, moment); wasOpen {
		t.Error("a hold was ended twice")
	}
}

func TestInvalidationOvertakesOnlyOpenHolds(t *testing.T) {
	var l Ledger
	hold(&l, 1, "a", 7)
	end(&l, 1, sets.Applied, "ended")
	hold(&l, 2, "b", 7)
	l.Invalidate()
	hold(&l, 3, "c", 9)

	if stage := end(&l, 2, sets.Applied, "overtaken"); stage != sets.Unknown {
		t.Errorf("the overtaken outcome counts as stage %d", stage)
	}
	end(&l, 3, sets.Applied, "later")
	expect(t, l.Apply(id, blockOf("a=read", "b=read", "c=read")), "a=read b? c=later")
}

func TestForgetKeepsWhatIsRecentOrMayBeCrossed(t *testing.T) {
	var l Ledger
	hold(&l, 1, "a", 7)
	hold(&l, 2, "b", 7)
	hold(&l, 3, "b", 6)
	end(&l, 1, sets.Applied, "x")
	end(&l, 2, sets.Applied, "y")

	l.Forget(moment.Add(-time.Nanosecond))
	expect(t, l.Apply(id, blockOf()), "a=x b=y")
	l.Forget(moment)
	expect(t, l.Apply(id, blockOf()), "b=y")

	end(&l, 3, sets.Rejected, "")
	l.Forget(moment)
	if !l.Empty() {
		t.Errorf("%d outcomes outlast their holds", l.Outcomes())
	}
}

func TestMarkMakesHeldEntriesPending(t *testing.T) {
	var l Ledger
	hold(&l, 1, "c", 7)
	hold(&l, 2, "a", 7)
	hold(&l, 3, "a", 8)
	expect(t, l.Mark(id, blockOf("a=1", "b=2")), "a? b=2 c?")
	expect(t, l.Apply(id, blockOf("a=1", "b=2")), "a=1 b=2")

	var p sets.Packer
	if !l.Mark(id, p.GiveUp(id)).Oversized() {
		t.Error("a set that is too large became one of its held entries")
	}
}

func TestOwnHoldCountsOnceItIsSent(t *testing.T) {
	var l Ledger
	var sent atomic.Bool
	other := hold(&l, 1, "a", 7)
	own := hold(&l, 2, "b", 7)
	own.Sent = &sent
	if !other.MayHaveLanded() || own.MayHaveLanded() || l.Own(1) || !l.Own(2) {
		t.Fatal("the holds are not told apart")
	}

	sent.Store(true)
	if !own.MayHaveLanded() {
		t.Fatal("a write that was sent is ignored")
	}
}

func TestWaitEndsWithTheHoldsOrWithPatience(t *testing.T) {
	const soon = 10 * time.Millisecond
	for name, test := range map[string]struct {
		befall func(*Ledger, context.CancelFunc)
		ended  bool
		took   time.Duration
	}{
		"told":      {func(l *Ledger, _ context.CancelFunc) { end(l, 1, sets.Rejected, "") }, true, soon},
		"abandoned": {func(l *Ledger, _ context.CancelFunc) { l.Abandon() }, true, soon},
		"cancelled": {func(_ *Ledger, cancel context.CancelFunc) { cancel() }, false, soon},
		"in vain":   {func(*Ledger, context.CancelFunc) {}, false, Patience},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()

				var l Ledger
				var writes Awaited
				began := time.Now()
				writes.Add(l.Open(sets.Patch{Ticket: 1}, began), Patience)
				time.AfterFunc(soon, func() { test.befall(&l, cancel) })
				if ended := writes.Wait(ctx); ended != test.ended || time.Since(began).Truncate(time.Millisecond) != test.took {
					t.Errorf("Wait = %v after %v; want %v after %v", ended, time.Since(began), test.ended, test.took)
				}
			})
		})
	}
}
