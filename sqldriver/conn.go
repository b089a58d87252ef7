package sqldriver

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"

	"github.com/hibase-db/hibase"
)

var errTransactions = fmt.Errorf("hibase has no transactions; each row is written atomically by itself: %w", errors.ErrUnsupported)

// database is what a connection uses of a *hibase.DB.
type database interface {
	Prepare(statement string) (*hibase.Stmt, error)
	Exec(ctx context.Context, statement string, args ...any) (affected int64, err error)
	Query(ctx context.Context, statement string, args ...any) (*hibase.Rows, error)
	Tables(ctx context.Context) ([]hibase.TableInfo, error)
	Close() error
}

// conn holds no state of its own, so it never goes bad. It must never return
// driver.ErrBadConn, on which database/sql would repeat a write that may have happened.
type conn struct {
	db    database
	owned bool
}

var (
	_ driver.DriverContext    = hibaseDriver{}
	_ driver.ConnBeginTx      = (*conn)(nil)
	_ driver.ExecerContext    = (*conn)(nil)
	_ driver.QueryerContext   = (*conn)(nil)
	_ driver.Pinger           = (*conn)(nil)
	_ driver.StmtExecContext  = stmt{}
	_ driver.StmtQueryContext = stmt{}
)

func (c *conn) Close() error {
	if c.owned {
		return c.db.Close()
	}
	return nil
}

func (*conn) Begin() (driver.Tx, error) { return nil, errTransactions }

func (*conn) BeginTx(context.Context, driver.TxOptions) (driver.Tx, error) {
	return nil, errTransactions
}

func (c *conn) Ping(ctx context.Context) error {
	_, err := c.db.Tables(ctx)
	return err
}

func (c *conn) Prepare(query string) (driver.Stmt, error) {
	prepared, err := c.db.Prepare(query)
	if err != nil {
		return nil, err
	}
	return stmt{prepared}, nil
}

func (c *conn) ExecContext(ctx context.Context, query string, named []driver.NamedValue) (driver.Result, error) {
	args, err := positional(named)
	if err != nil {
		return nil, err
	}
	return asResult(c.db.Exec(ctx, query, args...))
}

func (c *conn) QueryContext(ctx context.Context, query string, named []driver.NamedValue) (driver.Rows, error) {
	args, err := positional(named)
	if err != nil {
		return nil, err
	}
	return asRows(c.db.Query(ctx, query, args...))
}

type stmt struct{ prepared *hibase.Stmt }

func (stmt) Close() error    { return nil }
func (s stmt) NumInput() int { return s.prepared.NumParams() }

func (s stmt) ExecContext(ctx context.Context, named []driver.NamedValue) (driver.Result, error) {
	args, err := positional(named)
	if err != nil {
		return nil, err
	}
	return asResult(s.prepared.Exec(ctx, args...))
}

func (s stmt) QueryContext(ctx context.Context, named []driver.NamedValue) (driver.Rows, error) {
	args, err := positional(named)
	if err != nil {
		return nil, err
	}
	return asRows(s.prepared.Query(ctx, args...))
}

func (s stmt) Exec(values []driver.Value) (driver.Result, error) {
	return s.ExecContext(context.Background(), unnamed(values))
}

func (s stmt) Query(values []driver.Value) (driver.Rows, error) {
	return s.QueryContext(context.Background(), unnamed(values))
}

func unnamed(values []driver.Value) []driver.NamedValue {
	named := make([]driver.NamedValue, len(values))
	for i, v := range values {
		named[i].Value = v
	}
	return named
}

func positional(named []driver.NamedValue) ([]any, error) {
	args := make([]any, len(named))
	for i, arg := range named {
		if arg.Name != "" {
			return nil, fmt.Errorf("hibase has no named parameters, such as %q; write ?: %w", arg.Name, errors.ErrUnsupported)
		}
		args[i] = arg.Value
	}
	return args, nil
}

func asResult(affected int64, err error) (driver.Result, error) {
	if err != nil {
		return nil, err
	}
	return driver.RowsAffected(affected), nil
}

func asRows(result *hibase.Rows, err error) (driver.Rows, error) {
	if err != nil {
		return nil, err
	}
	return rows{result}, nil
}

type rows struct{ result *hibase.Rows }

func (r rows) Columns() []string { return r.result.Columns() }
func (r rows) Close() error      { return r.result.Close() }

func (r rows) Next(dest []driver.Value) error {
	if !r.result.Next() {
		return cmp.Or(r.result.Err(), io.EOF)
	}
	for i, v := range r.result.Values() {
		dest[i] = v.Go()
	}
	return nil
}
