package engine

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

// Feed brings other programs' writes to attached tables.
type Feed interface {
	// Lock keeps other processes from the next three calls.
	Lock(ctx context.Context) (unlock func(), err error)
	// Unscoped returns the families of t that would not be replicated but for HiBase.
	Unscoped(ctx context.Context, t *schema.Table) ([]string, error)
	// Follow starts the table's edits flowing, unless they are, and says what it changed.
	Follow(ctx context.Context, t *schema.Table) (notices []string, err error)
	// Unfollow undoes Follow.
	Unfollow(ctx context.Context, t *schema.Table) (notices []string, err error)
	// CatchUp returns once every write that was acknowledged before the call has
	// reached the cache and the indexes of these tables, or with none, of all.
	CatchUp(ctx context.Context, tables ...*schema.Table) error
}

type freshKey struct{}

// WithFresh makes a statement on an attached table first wait for the feed.
func WithFresh(ctx context.Context) context.Context { return context.WithValue(ctx, freshKey{}, true) }

// freshTable finds a table whose rows are about to be searched.
func (e *Engine) freshTable(ctx context.Context, name string) (*schema.Table, error) {
	t, err := e.table(ctx, name)
	switch {
	case err != nil || t.Attached == nil || len(t.Indexes) == 0 || e.NoIndex || e.Feed == nil || (!e.Fresh && ctx.Value(freshKey{}) == nil):
		return t, err
	case !t.Attached.Feed:
		return nil, fault.Invalidf("%s was attached with feed = 'off', so a query cannot wait for other programs' writes", t.Name)
	}
	if err := e.Feed.CatchUp(ctx, t); err != nil {
		return nil, err
	}

	// The wait may have outlasted the layouts that t names.
	return e.table(ctx, name)
}

func (e *Engine) attach(ctx context.Context, s *sql.Attach) (notices []string, err error) {
	t, err := defineAttached(s)
	if err != nil {
		return nil, fault.Invalid(err)
	}
	if t.Attached.TTL, err = e.readTTL(ctx, t); err != nil {
		return nil, err
	}

	t.Attached.Feed = t.Attached.Feed && e.Feed != nil
	if t.Attached.Feed {
		unlock, err := e.Feed.Lock(ctx)
		if err != nil {
			return nil, err
		}
		defer unlock()
		if t.Attached.Scoped, err = e.Feed.Unscoped(ctx, t); err != nil {
			return nil, err
		}
	}

	err = e.publish(ctx, t, func(snapshot *catalog.Snapshot) error {
		t.ID = snapshot.NewID()
		return nil
	})
	if err != nil || !t.Attached.Feed {
		return nil, err
	}

	if notices, err = e.Feed.Follow(ctx, t); err != nil {
		undo, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpFor)
		defer cancel()
		_, undoErr := e.unfollow(undo, t)
		return nil, errors.Join(err, undoErr)
	}
	return notices, nil
}

// restoreFeed finishes an ATTACH that died, and mends a peer or a scope that was
// changed by hand. Whoever reads the table after it misses no later write.
func (e *Engine) restoreFeed(ctx context.Context, t *schema.Table) error {
	if e.Feed == nil || t.Attached == nil || !t.Attached.Feed {
		return nil
	}

	unlock, err := e.Feed.Lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()

	if latest, err := e.Catalog.Refresh(ctx); err != nil || latest.TableByID(t.ID) == nil {
		return err
	}

	notices, err := e.Feed.Follow(ctx, t)
	for _, notice := range notices {
		e.Logger.Warn("checking the feed: "+notice, "table", t.Name)
	}
	return err
}

func defineAttached(s *sql.Attach) (*schema.Table, error) {
	attached := &schema.Attachment{Feed: true}
	for _, option := range s.Options {
		switch word := strings.ToLower(option.Value.Text()); {
		case option.Name != "feed":
			return nil, suggest.Unknown("ATTACH option", option.Name, "", []string{"feed"})
		case word != "on" && word != "off":
			return nil, fmt.Errorf("feed is 'on' or 'off', not %s", option.Value.Brief())
		default:
			attached.Feed = word == "on"
		}
	}

	t, err := schema.NewTable(s.Name, s.Columns, s.Key, attached)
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
func (e *Engine) readTTL(ctx context.Context, t *schema.Table) (map[string]time.Duration, error) {
	spec, err := inspect.Describe(ctx, e.Store, t.Source)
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

func (e *Engine) detach(ctx context.Context, s *sql.Detach) (notices []string, err error) {
	t, err := e.latestTable(ctx, s.Name)
	switch {
	case s.IfExists && errors.Is(err, fault.ErrInvalid):
		return nil, nil
	case err != nil:
		return nil, err
	case t.Attached == nil:
		return nil, fault.Invalidf("%s is not attached: HiBase created it, and DROP TABLE deletes it", t.Name)
	case !t.Attached.Feed || e.Feed == nil:
		return nil, e.remove(ctx, t)
	}

	unlock, err := e.Feed.Lock(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	return e.unfollow(ctx, t)
}

// unfollow removes the table last, so that a DETACH that fails can be run again.
func (e *Engine) unfollow(ctx context.Context, t *schema.Table) ([]string, error) {
	notices, err := e.Feed.Unfollow(ctx, t)
	if err != nil {
		return nil, err
	}
	return notices, e.remove(ctx, t)
}
