package sim

import (
	"context"
	"errors"
	"slices"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
)

// ActAsReleased has the processes of these names speak the first release's protocol,
// which has no patches. It must come before any process.
func (w *World) ActAsReleased(names ...string) { w.released = append(w.released, names...) }

// speaksReleased reports whether either end of a process's link to a node is released.
func (p *Process) speaksReleased(node string) bool {
	released := p.world.released
	return node != p.Name && (slices.Contains(released, p.Name) || slices.Contains(released, node))
}

// asSeen returns a listing with the protocols that the process can use.
func (p *Process) asSeen(listing membership.Listing) membership.Listing {
	listing.Members = slices.Clone(listing.Members)
	for i, m := range listing.Members {
		if p.speaksReleased(m.Name) {
			listing.Members[i].Protocol = 0
		}
	}
	return listing
}

// releasedLink loses the fields that the release lacks, as gob does.
type releasedLink struct{ remoteNode }

func (l releasedLink) Patch(context.Context, noderpc.Patches) (noderpc.Patched, error) {
	if o := l.from.world.observer.Load(); o != nil {
		o.complain("%s sent patches to %s, across the release's protocol", l.from.Name, l.address)
	}
	return noderpc.Patched{}, errors.New("no such method")
}

func (l releasedLink) Fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	fetched, err := l.remoteNode.Fetch(ctx, ids)
	fetched.RowsEach = nil
	return fetched, err
}

func (l releasedLink) Report(ctx context.Context, report noderpc.Report) (noderpc.Granted, error) {
	granted, err := l.remoteNode.Report(ctx, report)
	return noderpc.Granted{Blocks: granted.Blocks}, err
}

func (l releasedLink) Renew(ctx context.Context, renewal noderpc.Renewal) (noderpc.Renewed, error) {
	renewal.Patching = false
	renewed, err := l.remoteNode.Renew(ctx, renewal)
	renewed.News = noderpc.News{}
	l.from.world.count(func(t *Tally) { t.ReleasedRevocations += int64(len(renewed.Revoked)) })
	return renewed, err
}
