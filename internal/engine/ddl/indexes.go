package ddl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/sql"
)

func defineIndex(t *schema.Table, s *sql.CreateIndex) (*schema.Index, error) {
	if err := schema.CheckName("index", s.Name); err != nil {
		return nil, err
	}

	ix := &schema.Index{Name: s.Name, State: schema.Building, Layout: schema.LayoutRef{Generation: 1}}
	names := make([]string, len(s.Columns))
	for i, c := range s.Columns {
		names[i] = c.Name
	}

	sorted, err := t.Resolve(names)
	if err != nil {
		return nil, err
	}

	for i, column := range sorted {
		ix.Columns = append(ix.Columns, schema.IndexColumn{Column: column, Descending: s.Columns[i].Descending})
	}

	included, err := t.Resolve(s.Include)
	if err != nil {
		return nil, err
	}
	if s.IncludeAll {
		included = t.All()
	}

	ix.Include = slices.DeleteFunc(included, func(column int) bool { return ix.Covers(t, column) })
	for _, option := range s.Options {
		if err := setIndexOption(t, ix, option); err != nil {
			return nil, err
		}
	}
	return ix, nil
}

func setIndexOption(t *schema.Table, ix *schema.Index, option sql.Option) (err error) {
	switch word := strings.ToLower(option.Value.Text()); {
	case option.Name == "granularity":
		ix.Granularity, err = schema.ParseGranularity(option.Value, t.Columns[ix.Columns[0].Column].Type)
	case option.Name != "cache":
		err = suggest.Unknown("index option", option.Name, "", []string{"granularity", "cache"})
	case word == string(schema.CachePinned) || word == string(schema.CacheOff):
		ix.Cache = schema.CacheMode(word)
	case word != "heat":
		err = fmt.Errorf("cache is 'heat', 'pin' or 'off', not %s", option.Value.Brief())
	}

	return err
}

func checkIndexName(s *catalog.Snapshot, name string) error {
	t, ix, _ := s.Index(name)
	switch {
	case ix == nil:
		return nil
	case ix.State == schema.Building:
		return fault.Invalidf("index %q %w, on %s, unfinished; hibase-cli build resumes it", ix.Name, errExists, t.Name)
	}
	return fault.Invalidf("index %q %w, on %s", ix.Name, errExists, t.Name)
}

// CreateIndex runs CREATE INDEX, and returns its notices.
func (d *Definitions) CreateIndex(ctx context.Context, s *sql.CreateIndex) (notices []string, err error) {
	err = d.addIndex(ctx, s)
	added := err == nil
	if !added && (!s.IfNotExists || !errors.Is(err, errExists)) {
		return nil, err
	}

	if s.Async {
		if added {
			notices = []string{fmt.Sprintf("%s will be used once it is built: hibase-cli build %s", s.Name, sql.Quote(s.Name))}
		}
		return notices, nil
	}

	var options builder.Options
	if d.OnBuild != nil {
		options.Progress = func(p builder.Progress) { d.OnBuild(s.Name, p) }
	}

	progress, err := d.Build(ctx, s.Name, options)
	switch {
	case added && errors.Is(err, fault.ErrInvalid):
		// The rows do not fit this index, so resuming would not help.
		return nil, errors.Join(err, d.DropIndex(ctx, &sql.DropIndex{Name: s.Name, IfExists: true}))
	case err != nil:
		return nil, fmt.Errorf("index %s is unfinished (hibase-cli build resumes it, DROP INDEX removes it): %w", s.Name, err)
	case added && progress.Unreadable > 0:
		notices = []string{fmt.Sprintf("cells that their encoding cannot read, indexed as NULL: %d, in rows such as %s",
			progress.Unreadable, strings.Join(display.RowKeys(progress.UnreadableKeys), ", "))}
	}

	return notices, nil
}

// addIndex puts an index in the catalog, to be built.
func (d *Definitions) addIndex(ctx context.Context, s *sql.CreateIndex) error {
	t, err := d.Catalog.LatestTable(ctx, s.Table)
	if err != nil {
		return err
	}

	ix, err := defineIndex(t, s)
	if err != nil {
		return fault.Invalid(err)
	}
	if err := checkIndexName(d.Catalog.Last(), s.Name); err != nil {
		return err
	}

	spec, err := d.Lifecycle(t).prepareIndex(ctx, t, ix)
	if err != nil {
		return err
	}

	unpublished, err := d.reserve(ctx, s.Name, false, spec)
	if err != nil {
		return err
	}

	// Writers keep the index from here on, and readers leave it until it is built.
	ix.ID, ix.Source = unpublished.ID, unpublished.Source
	_, err = d.Catalog.Change(ctx, func(snapshot *catalog.Snapshot) error {
		latest := snapshot.TableByID(t.ID)
		if latest == nil {
			return fault.Invalidf("table %s has been dropped", t.Name)
		}
		if err := checkIndexName(snapshot, s.Name); err != nil {
			return err
		}
		latest.Indexes = append(latest.Indexes, ix)
		return claim(snapshot, ix.ID)
	})
	if err != nil {
		d.abandon(ctx, ix.ID)
	}
	return err
}

// Build builds, resumes or finishes an index.
func (d *Definitions) Build(ctx context.Context, name string, options builder.Options) (builder.Progress, error) {
	t, ix, err := d.Catalog.LatestIndex(ctx, name)
	if err != nil {
		return builder.Progress{}, err
	}

	d.builds.Add(1)
	defer d.builds.Add(-1)
	return builder.Build{Writer: d.Writer, Table: t, Index: ix}.Run(ctx, options)
}

// Building reports whether this process is running a build.
func (d *Definitions) Building() bool { return d.builds.Load() > 0 }

// PlanBuild returns a line for each split of an index's build.
func (d *Definitions) PlanBuild(ctx context.Context, name string) ([]string, error) {
	t, ix, err := d.Catalog.LatestIndex(ctx, name)
	if err != nil {
		return nil, err
	}
	return builder.Build{Writer: d.Writer, Table: t, Index: ix}.Plan(ctx)
}

// DropIndex runs DROP INDEX.
func (d *Definitions) DropIndex(ctx context.Context, s *sql.DropIndex) error {
	var id uint64
	_, err := d.Catalog.Change(ctx, func(snapshot *catalog.Snapshot) error {
		_, ix, err := snapshot.Index(s.Name)
		if err == nil {
			id = ix.ID
			ix.State = schema.Dropping
		}
		return err
	})

	switch {
	case s.IfExists && errors.Is(err, fault.ErrInvalid):
		return nil
	case err != nil:
		return err
	}
	return d.FinishDrop(ctx, id)
}

// FinishDrop removes an index that is marked as dropping.
func (d *Definitions) FinishDrop(ctx context.Context, id uint64) error {
	// Readers stop first: an index that nobody maintains answers wrongly.
	if err := d.Catalog.WaitOutLease(ctx); err != nil {
		return err
	}

	// Writers stop next. The record lets a node finish after a crash.
	var dropped []catalog.Unpublished
	_, err := d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		dropped = nil // Change may retry
		if t, ix := s.IndexByID(id); ix != nil {
			t.Indexes = slices.DeleteFunc(t.Indexes, func(other *schema.Index) bool { return other == ix })
			dropped = []catalog.Unpublished{{ID: id, Source: ix.Source}}
			s.Unpublished = append(s.Unpublished, dropped...)
		}
		return nil
	})
	if err != nil {
		return err
	}

	// A short wait suffices: a writer that finds the table gone retries.
	if err := d.Catalog.WaitForRenewal(ctx); err != nil {
		return err
	}
	return d.erase(ctx, dropped)
}
