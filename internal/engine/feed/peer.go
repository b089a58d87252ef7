package feed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

// PeerID names the feed among HBase's replication peers.
const PeerID = "hibase"

// peerSettings spread calls over all nodes, and resend a failed one within a second.
var peerSettings = map[string]string{
	"replication.source.ratio":                   "1.0",
	"replication.source.sleepforretries":         "100",
	"replication.source.maxretriesmultiplier":    "10",
	"replication.source.socketTimeoutMultiplier": "10",
}

// Lock keeps other processes from changing the peer or the scopes. It must be
// held around Unscoped, Follow and Unfollow, and their change to the catalog.
func (f *Feed) Lock(ctx context.Context) (unlock func(), err error) { return f.zoo.lock(ctx) }

// families returns those whose edits can change t's rows.
func (f *Feed) families(ctx context.Context, t *schema.Table) ([]string, error) {
	var names []string
	for _, c := range t.Columns {
		if len(c.Family) > 0 {
			names = append(names, string(c.Family))
		}
	}

	if len(names) == 0 { // any cell makes a row of a key alone
		spec, err := f.hbase.Describe(ctx, t.Source)
		if err != nil {
			return nil, err
		}
		for _, family := range spec.Families {
			names = append(names, family.Name)
		}
	}

	slices.Sort(names)
	return slices.Compact(names), nil
}

// others returns the followed tables but for t.
func (f *Feed) others(ctx context.Context, t *schema.Table) ([]*schema.Table, error) {
	snapshot, err := f.catalog.Refresh(ctx)
	if err == nil {
		err = refuseForeign(snapshot, func(catalog.ForeignTable) bool { return true })
	}
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(followed(snapshot), func(other *schema.Table) bool { return other.ID == t.ID }), nil
}

func scopedBy(tables []*schema.Table, source, family string) bool {
	return slices.ContainsFunc(tables, func(t *schema.Table) bool {
		return t.Source == source && slices.Contains(t.Attached.Scoped, family)
	})
}

// Unscoped returns the families of t that would not be replicated but for HiBase.
// Two attachments of one table may both list one, and the last to go unsets it.
func (f *Feed) Unscoped(ctx context.Context, t *schema.Table) (unscoped []string, err error) {
	others, err := f.others(ctx, t)
	if err != nil {
		return nil, err
	}

	families, err := f.families(ctx, t)
	for _, family := range families {
		scope, err := f.hbase.ReplicationScope(ctx, t.Source, family)
		if err != nil {
			return nil, err
		}
		if scope == 0 || scopedBy(others, t.Source, family) {
			unscoped = append(unscoped, family)
		}
	}

	return unscoped, err
}

// CheckFollowable refuses a table whose edits HBase would not ship.
func (f *Feed) CheckFollowable(ctx context.Context, t *schema.Table) error {
	err := f.checkLogged(ctx, t)
	if isBroken(err) {
		return fault.Invalidf("%s, or attach WITH (feed = 'off')", err.Error())
	}
	return err
}

// CheckOtherPeers refuses a table if following it would send its edits to one of the
// operator's peers too. That peer stalls, for all its tables, if its cluster lacks this one.
func (f *Feed) CheckOtherPeers(ctx context.Context, t *schema.Table) error {
	families, err := f.families(ctx, t)
	if err != nil {
		return err
	}

	for _, family := range families {
		scope, err := f.hbase.ReplicationScope(ctx, t.Source, family)
		if err != nil {
			return err
		}
		if scope != 0 {
			continue
		}

		peers, err := f.foreignPeers(ctx, t.Source, family)
		if err != nil {
			return err
		}
		if len(peers) > 0 {
			return fault.Invalidf("the feed needs REPLICATION_SCOPE 1 on family %s of %s, which would also send its edits to replication peer %s, "+
				"and stall that if its cluster lacks the table; take the table out of the peer, or set the scope yourself", family, t.Source, strings.Join(peers, " and "))
		}
	}
	return nil
}

// Follow has HBase ship t's edits from now on, and says what it changed. It may be
// repeated, and mends a setup that has been changed by hand.
func (f *Feed) Follow(ctx context.Context, t *schema.Table) (notices []string, err error) {
	tables, err := f.others(ctx, t)
	if err != nil {
		return nil, err
	}
	if notices, err = f.createMarkerTable(ctx); err != nil {
		return notices, err
	}

	// The peer comes before the scopes, so that no edit with a scope passes it by.
	changed, err := f.shipOnly(ctx, append(tables, t), t.Source)
	notices = append(notices, changed...)
	if err != nil {
		return notices, err
	}

	families, err := f.families(ctx, t)
	if err != nil {
		return notices, err
	}

	for _, family := range families {
		changed, err := f.raiseScope(ctx, t.Source, family)
		notices = append(notices, changed...)
		if err != nil {
			return notices, err
		}
	}

	for _, err := range []error{f.checkLogged(ctx, t), f.checkMarkersStayHere(ctx), f.checkReceivers(ctx)} {
		if err != nil {
			notices = append(notices, "warning: "+err.Error())
		}
	}
	return notices, nil
}

// Unfollow undoes Follow, whether or not t is still in the catalog or in HBase.
func (f *Feed) Unfollow(ctx context.Context, t *schema.Table) (notices []string, err error) {
	others, err := f.others(ctx, t)
	if err != nil {
		return nil, err
	}

	// A scope stays while another attachment of the table needs it.
	for _, family := range t.Attached.Scoped {
		if scopedBy(others, t.Source, family) {
			continue
		}
		changed, err := f.lowerScope(ctx, t.Source, family)
		notices = append(notices, changed...)
		if err != nil && !errors.Is(err, store.ErrNoTable) && !errors.Is(err, store.ErrNoFamily) {
			return notices, err
		}
	}

	changed, err := f.shipOnly(ctx, others, t.Source)
	if errors.Is(err, errPeerTaken) {
		err = nil // so nothing of ours is left
	}
	return append(notices, changed...), err
}

func (f *Feed) raiseScope(ctx context.Context, source, family string) (notices []string, err error) {
	if scope, err := f.hbase.ReplicationScope(ctx, source, family); err != nil || scope != 0 {
		return nil, err
	}

	peers, err := f.foreignPeers(ctx, source, family)
	if err != nil {
		return nil, err
	}
	if err := f.hbase.SetReplicationScope(ctx, source, family, 1); err != nil {
		return nil, err
	}

	notices = []string{fmt.Sprintf("set REPLICATION_SCOPE to 1 on family %s of %s", family, source)}
	for _, peer := range peers {
		notices = append(notices, fmt.Sprintf("warning: replication peer %s will now get the edits of family %s of %s", peer, family, source))
	}
	return notices, nil
}

// lowerScope leaves a scope that another peer ships, whose cluster may have come to
// rely on it.
func (f *Feed) lowerScope(ctx context.Context, source, family string) (notices []string, err error) {
	if scope, err := f.hbase.ReplicationScope(ctx, source, family); err != nil || scope == 0 {
		return nil, err
	}

	peers, err := f.foreignPeers(ctx, source, family)
	if err != nil {
		return nil, err
	}
	if len(peers) > 0 {
		return []string{fmt.Sprintf("left REPLICATION_SCOPE at 1 on family %s of %s, since replication peer %s ships it", family, source, strings.Join(peers, " and "))}, nil
	}

	if err := f.hbase.SetReplicationScope(ctx, source, family, 0); err != nil {
		return nil, err
	}
	return []string{fmt.Sprintf("set REPLICATION_SCOPE to 0 on family %s of %s", family, source)}, nil
}

func (f *Feed) foreignPeers(ctx context.Context, source, family string) ([]string, error) {
	peers, err := f.hbase.PeersShipping(ctx, source, family)
	return slices.DeleteFunc(peers, func(id string) bool { return id == PeerID }), err
}

var errPeerTaken = errors.New("HBase has a replication peer named " + PeerID + " that HiBase did not add")

// peer returns the feed's peer, or nil if there is none.
func (f *Feed) peer(ctx context.Context) (*hbase.Peer, error) {
	peers, err := f.hbase.ListReplicationPeers(ctx)
	i := slices.IndexFunc(peers, func(p hbase.Peer) bool { return p.ID == PeerID })
	switch {
	case err != nil || i < 0:
		return nil, err
	case !strings.HasSuffix(peers[i].ClusterKey, ":"+f.zoo.base()):
		return nil, fmt.Errorf("%w, for %s; give it another name, or attach WITH (feed = 'off')", errPeerTaken, peers[i].ClusterKey)
	}
	return &peers[i], nil
}

// shipOnly makes the peer ship exactly these tables; source is the one that changes.
func (f *Feed) shipOnly(ctx context.Context, tables []*schema.Table, source string) (notices []string, err error) {
	wanted := map[string][]string{markerTable: {markerFamily}}
	for _, t := range tables {
		families, err := f.families(ctx, t)
		if err != nil && !errors.Is(err, store.ErrNoTable) {
			return nil, err
		}
		wanted[t.Source] = slices.Compact(slices.Sorted(slices.Values(append(families, wanted[t.Source]...))))
	}

	peer, err := f.peer(ctx)
	var notice string
	switch {
	case err != nil, peer == nil && len(tables) == 0:
		return nil, err
	case peer == nil:
		notice = fmt.Sprintf("added replication peer %s for %s", PeerID, source)
		err = f.addPeer(ctx, wanted)
	case len(tables) == 0:
		notice = "removed replication peer " + PeerID
		err = f.hbase.RemoveReplicationPeer(ctx, PeerID)
	case maps.EqualFunc(peer.Tables, wanted, sameNames):
		return nil, nil
	default:
		notice = fmt.Sprintf("removed %s from replication peer %s", source, PeerID)
		if families, kept := wanted[source]; kept {
			notice = fmt.Sprintf("set replication peer %s to ship %s (%s)", PeerID, source, strings.Join(families, ", "))
		}
		peer.Tables = wanted
		peer.AllTables = false
		err = f.hbase.UpdateReplicationPeer(ctx, *peer)
	}

	if err != nil {
		return nil, err
	}
	return []string{notice}, nil
}

func sameNames(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (f *Feed) addPeer(ctx context.Context, tables map[string][]string) error {
	key, err := f.zoo.clusterKey(ctx)
	if err != nil {
		return err
	}
	if err := f.hbase.AddReplicationPeer(ctx, hbase.Peer{ID: PeerID, ClusterKey: key, Tables: tables, Configuration: peerSettings}); err != nil {
		return err
	}
	return f.saveNote(ctx, progressKey, progress{Through: time.Now()})
}
