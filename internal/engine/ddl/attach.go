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
	t, err := defineAttached(s)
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
		if t.Attached.Scoped, err = d.Feed.Unscoped(ctx, t); err != nil {
			return nil, err
		}
	}

	err = d.publish(ctx, t, func(snapshot *catalog.Snapshot) error {
		t.ID = snapshot.NewID()
		return nil
	})
	if err != nil || !t.Attached.Feed {
		return nil, err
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

	notices, err := d.Feed.Follow(ctx, t)
	for _, notice := range notices {
		d.Logger.Warn("checking the feed: "+notice, "table", t.Name)
	}
	return err
}

func defineAttached(s *sql.Attach) (*schema.Table, error) {
	attachment := &schema.Attachment{Feed: true}
	for _, option := range s.Options {
		switch word := strings.ToLower(option.Value.Text()); {
		case option.Name != "feed":
			return nil, suggest.Unknown("ATTACH option", option.Name, "", []string{"feed"})
		case word != "on" && word != "off":
			return nil, fmt.Errorf("feed is 'on' or 'off', not %s", option.Value.Brief())
		default:
			attachment.Feed = word == "on"
		}
	}

	t, err := schema.NewTable(s.Name, s.Columns, s.Key, attachment)
	if err != nil {
		return nil, err
	}

	t.Source = strings.TrimPrefix(s.Source, "default:")
	if namespace, _, qualified := strings.Cut(t.Source, ":"); qualified && (namespace == schema.Namespace || namespace == "hbase") {
		return nil, fmt.Errorf("%q cannot be attached: the namespace %s is not for users' tables", s.Source, namespace)
	}
	return t, nil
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
