package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/builder"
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

func (e *Engine) createIndex(ctx context.Context, s *sql.CreateIndex) (notices []string, err error) {
	err = e.addIndex(ctx, s)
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
	if e.OnBuild != nil {
		options.Progress = func(p builder.Progress) { e.OnBuild(s.Name, p) }
	}

	progress, err := e.Build(ctx, s.Name, options)
	switch {
	case added && errors.Is(err, fault.ErrInvalid):
		// The rows do not fit this index, so resuming would not help.
		return nil, errors.Join(err, e.dropIndex(ctx, &sql.DropIndex{Name: s.Name, IfExists: true}))
	case err != nil:
		return nil, fmt.Errorf("index %s is unfinished (hibase-cli build resumes it, DROP INDEX removes it): %w", s.Name, err)
	case added && progress.Unreadable > 0:
		notices = []string{fmt.Sprintf("cells that their encoding cannot read, indexed as NULL: %d, in rows such as %s",
			progress.Unreadable, strings.Join(ShowKeys(progress.UnreadableKeys), ", "))}
	}

	return notices, nil
}

// addIndex puts an index in the catalog, to be built.
func (e *Engine) addIndex(ctx context.Context, s *sql.CreateIndex) error {
	t, err := e.latestTable(ctx, s.Table)
	if err != nil {
		return err
	}

	ix, err := defineIndex(t, s)
	if err != nil {
		return fault.Invalid(err)
	}
	if err := checkIndexName(e.Catalog.Last(), s.Name); err != nil {
		return err
	}
	if err := e.restoreFeed(ctx, t); err != nil {
		return err
	}

	splits, err := builder.Presplit(ctx, e.Store, t, ix)
	if err != nil {
		return err
	}

	spec := schema.Spec("", splits)
	spec.Conditional = t.Attached != nil
	unpublished, err := e.reserve(ctx, s.Name, false, spec)
	if err != nil {
		return err
	}

	ix.ID, ix.Source = unpublished.ID, unpublished.Source
	_, err = e.Catalog.Change(ctx, func(snapshot *catalog.Snapshot) error {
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
		e.abandon(ctx, ix.ID)
	}
	return err
}

// Build builds, resumes or finishes an index.
func (e *Engine) Build(ctx context.Context, name string, options builder.Options) (builder.Progress, error) {
	t, ix, err := e.latestIndex(ctx, name)
	if err != nil {
		return builder.Progress{}, err
	}
	return builder.Build{Writer: e.Writer, Table: t, Index: ix}.Run(ctx, options)
}

// PlanBuild returns a line for each split of an index's build.
func (e *Engine) PlanBuild(ctx context.Context, name string) ([]string, error) {
	t, ix, err := e.latestIndex(ctx, name)
	if err != nil {
		return nil, err
	}
	return builder.Build{Writer: e.Writer, Table: t, Index: ix}.Plan(ctx)
}

func (e *Engine) dropIndex(ctx context.Context, s *sql.DropIndex) error {
	var id uint64
	_, err := e.Catalog.Change(ctx, func(snapshot *catalog.Snapshot) error {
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
	return e.finishDrop(ctx, id)
}

// finishDrop stops an index's writers only after its readers have stopped.
func (e *Engine) finishDrop(ctx context.Context, id uint64) error {
	if err := e.Catalog.WaitOutLease(ctx); err != nil {
		return err
	}

	var doomed []catalog.Unpublished
	_, err := e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		t, ix := s.IndexByID(id)
		doomed = nil
		if ix != nil {
			t.Indexes = slices.DeleteFunc(t.Indexes, func(other *schema.Index) bool { return other == ix })
			doomed = []catalog.Unpublished{{ID: id, Source: ix.Source}}
			s.Unpublished = append(s.Unpublished, doomed...)
		}
		return nil
	})

	if err == nil {
		err = e.Catalog.WaitForRenewal(ctx) // a writer that has not heard tries again
	}
	if err != nil {
		return err
	}
	return e.erase(ctx, doomed)
}

// ShowKeys writes row keys as HBase's shell does.
func ShowKeys(keys [][]byte) []string {
	const longest = 200
	var shown []string
	for _, key := range keys {
		var text []byte
		for _, b := range key[:min(len(key), longest)] {
			if b < ' ' || b > '~' || b == '\\' {
				text = fmt.Appendf(text, `\x%02X`, b)
			} else {
				text = append(text, b)
			}
		}

		if len(key) > longest {
			text = append(text, "..."...)
		}
		shown = append(shown, string(text))
	}

	return shown
}
