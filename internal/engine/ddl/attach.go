package ddl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine/inspect"
	"github.com/hibase-db/hibase/internal/sql"
)

func (d *Definitions) attach(ctx context.Context, s *sql.Attach) (notices []string, err error) {
	t, sharePeers, err := defineAttached(s)
	if err != nil {
		return nil, fault.Invalid(err)
	}
	if t.Attached.TTL, err = d.readTTL(ctx, t); err != nil {
		return nil, err
	}

	// The scopes that DETACH must undo are recorded before any is changed.
	t.Attached.Feed = t.Attached.Feed && d.Feed != nil
	if t.Attached.Feed {
		unlock, err := d.Feed.Lock(ctx)
		if err != nil {
			return nil, err
		}
		defer unlock()

		if err := d.checkFeed(ctx, t, sharePeers); err != nil {
			return nil, err
		}
		if t.Attached.Scoped, err = d.Feed.Unscoped(ctx, t); err != nil {
			return nil, err
		}
	}

	err = d.publish(ctx, t, func(snapshot *catalog.Snapshot) error {
		t.ID = snapshot.NewID()
		return nil
	})
	if err != nil || d.Feed == nil {
		return nil, err
	}

	// This first note of the table is what a truncation will be told by.
	_, _ = d.Feed.Examine(ctx, t) // or CREATE INDEX takes it
	if !t.Attached.Feed {
		return nil, nil
	}

	// Edits flow only once the catalog names a table for them.
	if notices, err = d.Feed.Follow(ctx, t); err != nil {
		undo, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpFor)
		defer cancel()
		_, undoErr := d.unfollow(undo, t)
		return nil, errors.Join(err, undoErr)
	}
	return notices, nil
}

// checkFeed refuses a feed that would miss the table's edits, or send them elsewhere.
func (d *Definitions) checkFeed(ctx context.Context, t *schema.Table, sharePeers bool) error {
	if err := d.Feed.CheckFollowable(ctx, t); err != nil || sharePeers {
		return err
	}

	err := d.Feed.CheckOtherPeers(ctx, t)
	if errors.Is(err, fault.ErrInvalid) {
		return fmt.Errorf("%w, or go on WITH (other_peers = 'allow')", err)
	}
	return err
}

// checkCacheFollows refuses to cache rows that other programs can change unnoticed.
func (d *Definitions) checkCacheFollows(t *schema.Table, setting cacheSetting) error {
	if setting != cacheByHeat || d.Feed == nil || t.Attached == nil || t.Attached.Feed {
		return nil
	}
	return fault.Invalidf("%s cannot have cache = 'heat' with feed = 'off': its cached rows would never show other programs' writes", t.Name)
}

// restoreFeed finishes an ATTACH that died, and mends a peer or a scope that was
// changed by hand. Whoever reads the table after it misses no later write.
func (d *Definitions) restoreFeed(ctx context.Context, t *schema.Table) error {
	if d.Feed == nil || !t.Attached.Feed {
		return nil
	}

	unlock, err := d.Feed.Lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()

	// A DETACH may have held the lock before us.
	if latest, err := d.Catalog.Refresh(ctx); err != nil || latest.TableByID(t.ID) == nil {
		return err
	}

	// The table may have been made again, without its scopes.
	if err := d.Feed.CheckOtherPeers(ctx, t); err != nil {
		return err
	}
	if err := d.recordScopes(ctx, t); err != nil {
		return err
	}

	notices, err := d.Feed.Follow(ctx, t)
	for _, notice := range notices {
		d.Logger.Warn("checking the feed: "+notice, "table", t.Name)
	}
	return err
}

// recordScopes adds the scopes that Follow is about to set to those that DETACH undoes.
func (d *Definitions) recordScopes(ctx context.Context, t *schema.Table) error {
	unscoped, err := d.Feed.Unscoped(ctx, t)
	unscoped = slices.DeleteFunc(unscoped, func(family string) bool { return slices.Contains(t.Attached.Scoped, family) })
	if err != nil || len(unscoped) == 0 {
		return err
	}

	_, err = d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		if latest := s.TableByID(t.ID); latest != nil {
			latest.Attached.Scoped = slices.Compact(slices.Sorted(slices.Values(slices.Concat(latest.Attached.Scoped, unscoped))))
		}
		return nil
	})
	return err
}

// choose reports whether an option is the first of its two words.
func choose(option sql.Option, yes, no string) (bool, error) {
	word := strings.ToLower(option.Value.Text())
	if word != yes && word != no {
		return false, fmt.Errorf("%s is '%s' or '%s', not %s", option.Name, yes, no, option.Value.Brief())
	}
	return word == yes, nil
}

// defineAttached also reports whether the table's edits may go to the operator's peers.
func defineAttached(s *sql.Attach) (t *schema.Table, sharePeers bool, err error) {
	attachment := &schema.Attachment{Feed: true}
	for _, option := range s.Options {
		switch option.Name {
		case "feed":
			attachment.Feed, err = choose(option, "on", "off")
		case "other_peers":
			sharePeers, err = choose(option, "allow", "refuse")
		default:
			err = suggest.Unknown("ATTACH option", option.Name, "", []string{"feed", "other_peers"})
		}
		if err != nil {
			return nil, false, err
		}
	}

	if t, err = schema.NewTable(s.Name, s.Columns, s.Key, attachment); err != nil {
		return nil, false, err
	}

	t.Source = strings.TrimPrefix(s.Source, "default:")
	if namespace, _, qualified := strings.Cut(t.Source, ":"); qualified && (namespace == schema.Namespace || namespace == "hbase") {
		return nil, false, fmt.Errorf("%q cannot be attached: the namespace %s is not for users' tables", s.Source, namespace)
	}
	return t, sharePeers, nil
}

// readTTL checks that an attached table and its families exist, and returns the
// time to live of those that have one.
func (d *Definitions) readTTL(ctx context.Context, t *schema.Table) (map[string]time.Duration, error) {
	spec, err := inspect.Describe(ctx, d.Store, t.Source)
	var families []string
	lifetimes := map[string]time.Duration{}
	for _, family := range spec.Families {
		families = append(families, family.Name)
		if family.TTL > 0 {
			lifetimes[family.Name] = family.TTL
		}
	}

	for i, c := range t.Columns {
		if err == nil && !t.InKey(i) && !slices.Contains(families, string(c.Family)) {
			err = fault.Invalidf("%s has no family %q; it has %s", t.Source, c.Family, strings.Join(families, ", "))
		}
	}
	return lifetimes, err
}

// Detach runs DETACH, and returns its notices.
func (d *Definitions) Detach(ctx context.Context, s *sql.Detach) (notices []string, err error) {
	t, err := d.Catalog.LatestTable(ctx, s.Name)
	switch {
	case s.IfExists && errors.Is(err, fault.ErrInvalid):
		return nil, nil
	case err != nil:
		return nil, err
	}
	return d.Lifecycle(t).detach(ctx, t)
}

// unfollow removes the table last, so that a DETACH that fails can be run again.
func (d *Definitions) unfollow(ctx context.Context, t *schema.Table) ([]string, error) {
	notices, err := d.Feed.Unfollow(ctx, t)
	if err != nil {
		return nil, err
	}
	return notices, d.remove(ctx, t, "")
}
