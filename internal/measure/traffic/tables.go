package traffic

import (
	"context"
	"errors"
	"fmt"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

const loadBatch = 2000

func (s *Session) createdTable() string  { return s.Prefix + "_created" }
func (s *Session) attachedTable() string { return s.Prefix + "_attached" }

// tableFor makes the table that HiBase needs for a workload, unless it is there.
func (s *Session) tableFor(ctx context.Context, w Workload) (name string, err error) {
	if w.Attached {
		return s.attachedTable(), s.attach(ctx)
	}

	// While the rival's table is attached, its writes would be slowed by the feed.
	if err := s.detach(ctx); err != nil {
		return "", err
	}
	return s.createdTable(), s.create(ctx)
}

func (s *Session) create(ctx context.Context) error {
	if s.created {
		return nil
	}

	columns := []hibase.Column{{Name: "mdn", Type: hibase.Text}, {Name: "ip", Type: hibase.Integer}, {Name: "url", Type: hibase.Text}}
	for column := range fillerColumns {
		columns = append(columns, hibase.Column{Name: fillerName(column), Type: hibase.Text})
	}

	table := s.createdTable()
	if _, err := s.DB.Load(ctx, hibase.Load{Table: table, Columns: columns, Key: []string{"mdn"}, Rows: s.batches}); err != nil {
		return err
	}
	if err := s.index(ctx, table); err != nil {
		return err
	}

	s.created = true
	return nil
}

func fillerName(column int) string { return string(rune(firstFiller + column)) }

func (s *Session) batches(yield func([][]value.Value, []int64) error) error {
	for first := 0; first < s.Rows; first += loadBatch {
		var batch [][]value.Value
		for row := first; row < min(first+loadBatch, s.Rows); row++ {
			key := keyOf(row)
			values := []value.Value{value.NewText(key), value.NewInt(int64(row / rowsPerAddress)), value.NewText(urlOf(key, 0))}
			for column := range fillerColumns {
				values = append(values, value.NewText(fillerOf(column, key)))
			}
			batch = append(batch, values)
		}

		if err := yield(batch, nil); err != nil {
			return err
		}
	}

	return nil
}

func (s *Session) index(ctx context.Context, table string) error {
	index := table + "_by_ip"
	if _, err := s.DB.Exec(ctx, fmt.Sprintf("CREATE INDEX IF NOT EXISTS %s ON %s (ip) INCLUDE (url)", index, table)); err != nil {
		return err
	}
	return s.Flush(ctx, index)
}

// loadByHand makes the rival's two tables, unless they are there.
func (s *Session) loadByHand(ctx context.Context) error {
	if s.loadedByHand {
		return nil
	}

	tables := []string{s.byHand.rows, s.byHand.index}
	for _, table := range tables {
		err := s.Store.CreateTable(ctx, store.TableSpec{Name: table, Families: []store.Family{{Name: string(family)}}})
		if err != nil && !errors.Is(err, store.ErrTableExists) {
			return err
		}
	}

	for first := 0; first < s.Rows; first += loadBatch {
		var puts []store.Mutation
		for row := first; row < min(first+loadBatch, s.Rows); row++ {
			puts = append(puts, s.byHand.putRow(row), s.byHand.putEntry(row, urlOf(keyOf(row), 0)))
		}
		if _, err := s.Store.Mutate(ctx, puts); err != nil {
			return err
		}
	}

	if flusher, ok := s.Store.(store.Flusher); ok {
		if err := errors.Join(flusher.Flush(ctx, s.byHand.rows), flusher.Flush(ctx, s.byHand.index)); err != nil {
			return err
		}
	}

	s.loadedByHand = true
	return nil
}

func (s *Session) attach(ctx context.Context) error {
	if err := s.loadByHand(ctx); err != nil {
		return err
	}

	if !s.attached {
		columns := fmt.Sprintf("mdn TEXT PRIMARY KEY, ip INTEGER FROM '%s:%c' ENCODING int32, url TEXT FROM '%[1]s:%[3]c'", family, addressQualifier, urlQualifier)
		for column := range fillerColumns {
			columns += fmt.Sprintf(", %s TEXT FROM '%s:%[1]s'", fillerName(column), family)
		}

		statement := fmt.Sprintf("ATTACH TABLE %s FROM '%s' (%s) WITH (cache = 'heat')", s.attachedTable(), s.byHand.rows, columns)
		if _, err := s.DB.Exec(ctx, statement); err != nil {
			return err
		}
		s.attached = true
	}

	return s.index(ctx, s.attachedTable())
}

func (s *Session) detach(ctx context.Context) error {
	if !s.attached {
		return nil
	}

	_, err := s.DB.Exec(ctx, "DETACH TABLE "+s.attachedTable())
	s.attached = err != nil
	return err
}

// dropTables looks for each table, since a step that failed may have left it.
func (s *Session) dropTables(ctx context.Context) error {
	for _, table := range []string{s.attachedTable(), s.createdTable()} {
		if _, err := s.DB.Exec(ctx, "DROP TABLE IF EXISTS "+table); err != nil {
			return err
		}
	}

	if s.Store == nil {
		return nil
	}
	for _, table := range []string{s.byHand.rows, s.byHand.index} {
		if err := s.Store.DropTable(ctx, table); err != nil && !errors.Is(err, store.ErrNoTable) {
			return err
		}
	}
	return nil
}
