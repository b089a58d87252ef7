package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// Tables returns the tables as they are now, by name.
func (e *Engine) Tables(ctx context.Context) ([]*schema.Table, error) {
	snapshot, err := e.Catalog.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	return slices.SortedFunc(slices.Values(snapshot.Tables), func(a, b *schema.Table) int { return compareNames(a.Name, b.Name) }), nil
}

func compareNames(a, b string) int { return strings.Compare(strings.ToLower(a), strings.ToLower(b)) }

// IndexInfo describes an index to people.
type IndexInfo struct {
	Name, Table, State string
	Columns, Include   []string
	Granularity, Cache string
	// Build is nil unless the index is building, and its progress can be read.
	Build *builder.Progress
}

// Indexes describes the indexes of these tables, but for those being dropped.
func (e *Engine) Indexes(ctx context.Context, tables ...*schema.Table) (infos []IndexInfo, err error) {
	for _, t := range tables {
		for _, ix := range t.Indexes {
			info := describeIndex(t, ix)
			if ix.State == schema.Building {
				if info.Build, err = e.buildProgress(ctx, t, ix); err != nil {
					return nil, err
				}
			}

			if ix.State != schema.Dropping {
				infos = append(infos, info)
			}
		}
	}
	slices.SortFunc(infos, func(a, b IndexInfo) int { return cmp.Or(compareNames(a.Table, b.Table), compareNames(a.Name, b.Name)) })
	return infos, nil
}

// buildProgress returns nil while the build's checkpoints are out of reach.
func (e *Engine) buildProgress(ctx context.Context, t *schema.Table, ix *schema.Index) (*builder.Progress, error) {
	var progress builder.Progress
	err := e.Catalog.Promptly(ctx, func(ctx context.Context) (err error) {
		progress, err = builder.Build{Writer: e.Writer, Table: t, Index: ix}.Progress(ctx)
		return err
	})
	if errors.Is(err, catalog.ErrUnreachable) {
		return nil, nil
	}
	return &progress, err
}

func describeIndex(t *schema.Table, ix *schema.Index) IndexInfo {
	info := IndexInfo{
		Name: ix.Name, Table: t.Name, State: string(ix.State), Include: t.Names(ix.Include),
		Granularity: ix.Granularity.String(), Cache: cmp.Or(string(ix.Cache), "heat"),
	}

	for _, c := range ix.Columns {
		name := t.Columns[c.Column].Name
		if c.Descending {
			name += " DESC"
		}
		info.Columns = append(info.Columns, name)
	}
	return info
}

func (e *Engine) showTables(ctx context.Context) (Result, error) {
	tables, err := e.Tables(ctx)
	if err != nil {
		return Result{}, err
	}

	answer := &fixedRows{}
	for _, t := range tables {
		answer.addText(t.Name, strings.Join(t.Names(t.Key), ", "), e.Definitions.Lifecycle(t).Kind(), t.Source)
	}
	return Result{Columns: []string{"table", "key", "kind", "stored_as"}, Cursor: answer}, nil
}

func (e *Engine) showCreateTable(ctx context.Context, s *sql.ShowCreateTable) (Result, error) {
	t, err := e.Catalog.LatestTable(ctx, s.Table)
	if err != nil {
		return Result{}, err
	}

	answer := &fixedRows{}
	answer.addText(e.Definitions.Lifecycle(t).Statement(t))
	return Result{Columns: []string{"statement"}, Cursor: answer}, nil
}

func (e *Engine) showIndexes(ctx context.Context, s *sql.ShowIndexes) (Result, error) {
	tables, err := e.Tables(ctx)
	if err == nil && s.Table != "" {
		tables = make([]*schema.Table, 1)
		tables[0], err = e.Catalog.FindTable(ctx, s.Table)
	}
	if err != nil {
		return Result{}, err
	}

	infos, err := e.Indexes(ctx, tables...)
	if err != nil {
		return Result{}, err
	}

	answer := &fixedRows{}
	for _, info := range infos {
		progress := "100%"
		if b := info.Build; b != nil {
			progress = fmt.Sprintf("%.0f%% (%d of %d splits, %d rows)", 100*b.Fraction, b.SplitsDone, b.Splits, b.Rows)
		} else if info.State == string(schema.Building) {
			progress = "unknown"
		}
		answer.addText(info.Name, info.Table, strings.Join(info.Columns, ", "), strings.Join(info.Include, ", "), info.Granularity, info.Cache, info.State, progress)
	}
	return Result{Columns: []string{"index", "table", "columns", "include", "granularity", "cache", "state", "progress"}, Cursor: answer}, nil
}

func (e *Engine) showColumns(ctx context.Context, s *sql.ShowColumns) (Result, error) {
	t, err := e.Catalog.LatestTable(ctx, s.Table)
	if err != nil {
		return Result{}, err
	}

	answer := &fixedRows{}
	for i, c := range t.Columns {
		place := "row key"
		if !t.InKey(i) {
			place = strings.Join(display.RowKeys([][]byte{c.Family, c.Qualifier}), ":")
		}
		answer.addText(c.Name, c.Type.String())
		answer.values = append(answer.values, value.NewBool(t.InKey(i)), value.NewBool(!c.NotNull && !t.InKey(i)))
		answer.addText(place, string(c.Encoding))
	}

	return Result{Columns: []string{"column", "type", "in_key", "nullable", "stored_as", "encoding"}, Cursor: answer}, nil
}
