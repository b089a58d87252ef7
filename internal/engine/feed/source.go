package feed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// examineEvery is how often a node brings its note of each attached table up to date.
const examineEvery = time.Minute

// ErrMissedChanges is in the error for a table that has changed without edits, and
// has not been repaired since.
var ErrMissedChanges = errors.New("its indexes and cache are out of date")

// origin is a note of the HBase table that an attachment's indexes were made from.
//
// HBase gives a table no identity. But one that was truncated or made again has been
// enabled anew, and has none of its old regions. Splits alone, or enabling alone, do
// only one of the two.
type origin struct {
	StateChanged int64  `json:"state_changed"`
	NewestRegion uint64 `json:"newest_region"`
	// Unlogged says that the table has been seen to skip HBase's log.
	Unlogged bool `json:"unlogged,omitempty"`
}

func (origin) isNote() {}

// sighting is an HBase table as it is now.
type sighting struct {
	origin
	oldestRegion uint64
	enabled      bool
}

func (s sighting) replaces(o origin) bool {
	return s.StateChanged != o.StateChanged && s.oldestRegion > o.NewestRegion
}

func (f *Feed) sight(ctx context.Context, t *schema.Table) (s sighting, err error) {
	// The regions belong to the state only if that is the same before and after.
	for {
		before, err := f.hbase.TableState(ctx, t.Source)
		if err != nil || !before.Enabled {
			return sighting{}, err
		}
		if s.oldestRegion, s.NewestRegion, err = f.hbase.RegionAges(ctx, t.Source); err != nil {
			return sighting{}, err
		}

		after, err := f.hbase.TableState(ctx, t.Source)
		if err != nil || after == before {
			s.StateChanged = after.Changed
			s.enabled = after.Enabled
			return s, err
		}
	}
}

// derivesFromEdits reports whether anything that HiBase keeps depends on t's edits.
func derivesFromEdits(t *schema.Table) bool { return len(t.Indexes) > 0 || t.RowCache.Kept() }

// Examine returns warnings about what has been done to t in HBase, and keeps its note
// of the table up to date.
func (f *Feed) Examine(ctx context.Context, t *schema.Table) (warnings []error, err error) {
	var known origin
	if err := f.loadNote(ctx, catalog.Origin.Prefix(t.ID), &known); err != nil {
		return nil, err
	}

	now, err := f.sight(ctx, t)
	switch {
	case errors.Is(err, store.ErrNoTable):
		return []error{errMismatch(t, err)}, nil
	case err != nil:
		return nil, err
	case !now.enabled:
		return []error{fmt.Errorf("%s is disabled in HBase, so the rows of %s cannot be read; run enable '%[1]s' in the HBase shell", t.Source, t.Name)}, nil
	}

	if t.Attached.Feed {
		if now.Unlogged, err = f.hbase.SkipsWAL(ctx, t.Source); err != nil {
			return nil, err
		}
	}

	// What has been missed stays in the note until a repair.
	next := now.origin
	if derivesFromEdits(t) && known != (origin{}) {
		if now.replaces(known) {
			next = known
			warnings = append(warnings, errReplaced(t))
		}
		if known.Unlogged && !now.Unlogged {
			warnings = append(warnings, errWasUnlogged(t))
		}
		next.Unlogged = known.Unlogged || now.Unlogged
	}
	if next != known {
		if err := f.saveNote(ctx, catalog.Origin.Prefix(t.ID), next); err != nil {
			return warnings, err
		}
	}

	spec, err := f.hbase.Describe(ctx, t.Source)
	if err != nil {
		return warnings, err
	}
	return append(warnings, compareFamilies(t, spec)...), nil
}

func compareFamilies(t *schema.Table, spec store.TableSpec) (warnings []error) {
	for i, c := range t.Columns {
		declared := func(family store.Family) bool { return family.Name == string(c.Family) }
		if !t.InKey(i) && !slices.ContainsFunc(spec.Families, declared) {
			return []error{errMismatch(t, fmt.Errorf("%w: %q in %s", store.ErrNoFamily, c.Family, t.Source))}
		}
	}

	lifetimes := map[string]time.Duration{}
	for _, family := range spec.Families {
		if family.TTL > 0 {
			lifetimes[family.Name] = family.TTL
		}
	}
	if !maps.Equal(lifetimes, t.Attached.TTL) {
		return []error{fmt.Errorf("the TTL of %s has changed since it was attached; hibase-cli verify %s --repair takes that up", t.Source, t.Name)}
	}
	return nil
}

func errMismatch(t *schema.Table, cause error) error {
	return brokenf("%s no longer matches HBase: %w", t.Name, cause)
}

func errReplaced(t *schema.Table) error {
	return brokenf("%s has been truncated or made again, so %w; run hibase-cli verify %s --repair", t.Source, ErrMissedChanges, t.Name)
}

func errWasUnlogged(t *schema.Table) error {
	return brokenf("%s had DURABILITY => 'SKIP_WAL' for a time, so %w; run hibase-cli verify %s --repair", t.Source, ErrMissedChanges, t.Name)
}

// checkOrigin fails if t has changed in a way that the feed cannot have followed.
func (f *Feed) checkOrigin(ctx context.Context, t *schema.Table) error {
	var known origin
	if err := f.loadNote(ctx, catalog.Origin.Prefix(t.ID), &known); err != nil || known == (origin{}) {
		return err
	}
	if known.Unlogged {
		return errWasUnlogged(t)
	}

	// One small read decides it, nearly always.
	state, err := f.hbase.TableState(ctx, t.Source)
	if err != nil || state.Changed == known.StateChanged {
		return err
	}

	now, err := f.sight(ctx, t)
	if err == nil && now.enabled && now.replaces(known) {
		return errReplaced(t)
	}
	return err
}

// BeginRepair comes before a repair reads t. What it returns is to be called once all
// that HiBase derives from t agrees with it, and ends the warnings about its past.
func (f *Feed) BeginRepair(ctx context.Context, t *schema.Table) (repaired func(context.Context) error, err error) {
	now, err := f.sight(ctx, t)
	if err == nil && t.Attached.Feed {
		now.Unlogged, err = f.hbase.SkipsWAL(ctx, t.Source)
	}
	if err != nil {
		return nil, err
	}
	if !now.enabled {
		return nil, fmt.Errorf("%s is disabled in HBase", t.Source)
	}

	return func(ctx context.Context) error { return f.saveNote(ctx, catalog.Origin.Prefix(t.ID), now.origin) }, nil
}

// attachedTables returns them with a feed or without.
func attachedTables(s *catalog.Snapshot) []*schema.Table {
	return slices.DeleteFunc(slices.Clone(s.Tables), func(t *schema.Table) bool { return t.Attached == nil })
}

// examineAll lets the notes follow the tables' splits, which a later disabling would
// otherwise make look like a truncation.
func (f *Feed) examineAll(ctx context.Context) {
	for _, t := range attachedTables(f.catalog.Last()) {
		asking, cancel := context.WithTimeout(ctx, examineEvery)
		_, _ = f.Examine(asking, t) // Status reports them
		cancel()
	}
}
