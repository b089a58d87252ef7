package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// trustSetupFor spares the master from being asked for every fresh query.
	trustSetupFor = 2 * time.Second
	// askMasterFor is how long it is waited for; the feed runs without it.
	askMasterFor = 3 * time.Second
)

// brokenError is a fault that waiting will not mend.
type brokenError struct{ error }

func (e brokenError) Unwrap() error { return e.error }

func brokenf(format string, args ...any) error { return brokenError{fmt.Errorf(format, args...)} }

func isBroken(err error) bool { return errors.As(err, new(brokenError)) }

// checkSetup reports what keeps markers from being written, or edits of t, if
// that is not nil, from being shipped.
func (f *Feed) checkSetup(ctx context.Context, t *schema.Table) error {
	var id uint64
	if t != nil {
		id = t.ID
	}

	f.mu.Lock()
	sound := f.sound[id]
	f.mu.Unlock()

	if time.Since(sound) < trustSetupFor {
		return nil
	}

	ctx, cancel := context.WithTimeout(ctx, askMasterFor)
	defer cancel()

	err := f.checkMarkersStayHere(ctx)
	if err == nil {
		err = f.checkShipping(ctx, t)
	}

	f.mu.Lock()
	defer f.mu.Unlock()

	if isBroken(err) || (err != nil && sound.IsZero()) {
		delete(f.sound, id)
		return err
	}
	f.sound[id] = time.Now()
	return nil
}

func (f *Feed) checkShipping(ctx context.Context, t *schema.Table) error {
	peer, err := f.peer(ctx)
	switch {
	case errors.Is(err, errPeerTaken):
		return brokenError{err}
	case err != nil:
		return err
	case peer == nil:
		return brokenf("replication peer %s has been removed, so edits are being missed; hibase-cli verify TABLE --repair adds it and catches up", PeerID)
	case peer.Disabled:
		return brokenf("replication peer %s is disabled, so HBase holds its logs; run enable_peer '%[1]s' in the HBase shell", PeerID)
	case t == nil:
		return nil
	}

	families, err := f.families(ctx, t)
	shipped, listed := peer.Tables[t.Source]
	for i := 0; err == nil && i < len(families); i++ {
		var scope int
		scope, err = f.hbase.ReplicationScope(ctx, t.Source, families[i])
		if err == nil && (scope == 0 || !listed || (len(shipped) > 0 && !slices.Contains(shipped, families[i]))) {
			return brokenf("family %s of %s is not shipped to HiBase, so edits are being missed; hibase-cli verify %s --repair mends that and catches up", families[i], t.Source, t.Name)
		}
	}

	if err == nil {
		err = f.checkLogged(ctx, t)
	}
	if errors.Is(err, store.ErrNoTable) || errors.Is(err, store.ErrNoFamily) {
		return errMismatch(t, err)
	}
	return err
}

func (f *Feed) checkLogged(ctx context.Context, t *schema.Table) error {
	skips, err := f.hbase.SkipsWAL(ctx, t.Source)
	if err != nil || !skips {
		return err
	}
	return brokenf("%s has DURABILITY => 'SKIP_WAL', so HBase ships none of its edits; run alter '%[1]s', DURABILITY => 'USE_DEFAULT' in the HBase shell", t.Source)
}

// checkMarkersStayHere guards an operator's replication, which would stall for
// every table on an edit of a table that the other cluster lacks.
func (f *Feed) checkMarkersStayHere(ctx context.Context) error {
	peers, err := f.foreignPeers(ctx, markerTable, markerFamily)
	if err != nil || len(peers) == 0 {
		return err
	}
	return brokenf("the feed's lag cannot be measured while replication peer %s would get its markers; run append_peer_exclude_namespaces '%s', ['%s'] in the HBase shell",
		strings.Join(peers, " or "), peers[0], schema.Namespace)
}

func (f *Feed) checkReceivers(ctx context.Context) error {
	receivers, err := f.zoo.receivers(ctx)
	if err == nil && len(receivers) == 0 {
		return brokenf("no hibase-server is running to receive the feed, so HBase holds its logs until one starts")
	}
	return err
}
