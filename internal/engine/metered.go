package engine

import (
	"context"

	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/store"
)

// metered makes a long scan wait for its share of the process's memory, if that has a
// budget. A filter or an aggregate can read for long without yielding a row.
func metered(ctx context.Context, scanner store.Scanner) store.Scanner {
	if ticket := admission.From(ctx); ticket != nil {
		return &meteredScanner{Scanner: scanner, ctx: ctx, ticket: ticket}
	}
	return scanner
}

type meteredScanner struct {
	store.Scanner
	ctx    context.Context
	ticket *admission.Ticket
	// bytes counts what has been read, until it passes admission.Small.
	bytes int
}

func (m *meteredScanner) Next() ([]store.Row, error) {
	if m.bytes > admission.Small {
		if err := m.ticket.Stream(m.ctx); err != nil {
			return nil, err
		}
		return m.Scanner.Next()
	}

	const perCell = 80
	rows, err := m.Scanner.Next()
	for _, row := range rows {
		m.bytes += len(row.Key)
		for _, cell := range row.Cells {
			m.bytes += len(cell.Value) + perCell
		}
	}
	return rows, err
}
