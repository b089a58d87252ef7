package hibase

import (
	"context"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/sql"
)

// WithFresh returns a context under which a statement on an attached table sees
// every write that HBase acknowledged before it began, whichever program made it,
// or fails saying why.
func WithFresh(ctx context.Context) context.Context { return engine.WithFresh(ctx) }

// Query runs one statement of any kind. Each ? in it takes one argument: nil, a
// string, a []byte, a bool, a number, a [time.Time] or a [Value]. The context
// and [Options.StatementTimeout] govern the rows too, which must be closed.
func (db *DB) Query(ctx context.Context, statement string, args ...any) (*Rows, error) {
	start := time.Now()
	ctx, limit := withDeadline(ctx, start, db.options.StatementTimeout)
	parsed, params, err := sql.ParseContext(ctx, statement)
	if err != nil {
		return nil, limit.end(fault.InvalidUnlessEnded(ctx, err))
	}
	return limit.govern((&Stmt{db, parsed, params}).run(ctx, start, args))
}

// Exec runs a statement to its end, and returns how many rows it wrote.
func (db *DB) Exec(ctx context.Context, statement string, args ...any) (affected int64, err error) {
	return drain(db.Query(ctx, statement, args...))
}

// Stmt is a parsed statement. It is safe for concurrent use, follows changes to
// tables and indexes, and needs no closing.
type Stmt struct {
	db     *DB
	parsed sql.Statement
	params int
}

// Prepare parses a statement once, to be run many times.
func (db *DB) Prepare(statement string) (*Stmt, error) {
	parsed, params, err := sql.Parse(statement)
	if err != nil {
		return nil, fault.Invalid(err)
	}
	return &Stmt{db, db.engine.Prepare(parsed), params}, nil
}

// NumParams counts the statement's ? parameters.
func (s *Stmt) NumParams() int { return s.params }

// Query is [DB.Query] without the parsing.
func (s *Stmt) Query(ctx context.Context, args ...any) (*Rows, error) {
	start := time.Now()
	ctx, limit := withDeadline(ctx, start, s.db.options.StatementTimeout)
	return limit.govern(s.run(ctx, start, args))
}

// Exec is [DB.Exec] without the parsing.
func (s *Stmt) Exec(ctx context.Context, args ...any) (affected int64, err error) {
	return drain(s.Query(ctx, args...))
}

func (s *Stmt) run(ctx context.Context, start time.Time, args []any) (*Rows, error) {
	if err := s.db.usable(); err != nil {
		return nil, err
	}
	if len(args) != s.params {
		return nil, fault.Invalidf("the statement has %d ? parameters, and %d values were given", s.params, len(args))
	}

	params := make([]value.Value, len(args))
	for i, arg := range args {
		var err error
		if params[i], err = value.FromGo(arg); err != nil {
			return nil, fault.Invalidf("parameter %d: %w", i+1, err)
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}

	result, err := s.db.engine.Run(ctx, s.parsed, params)
	if err != nil {
		return nil, err
	}

	rows := &Rows{result: result}
	// Reading the first rows now lets Query itself report most failures.
	rows.fetch(start)
	if rows.err != nil {
		return nil, rows.err
	}
	return rows, nil
}

func drain(rows *Rows, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	for rows.Next() {
		rows.unread = nil
	}
	return rows.Affected(), rows.Err()
}
