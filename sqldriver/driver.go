// Package sqldriver is a database/sql driver for HiBase, named "hibase".
//
// A data source name is the folder of an embedded store, or a URL:
//
//	./hibase-data
//	file:./hibase-data?cache_size=256MiB
//	zk://zk1:2181,zk2:2181/hbase?token=secret&fresh=true
//
// The path of a zk URL is HBase's parent znode. The settings are local_cache
// (0 turns it off), cache_size and sort_memory, which take sizes; no_cache,
// no_index, fresh, redis_tls and node_tls, which take booleans;
// statement_timeout, hbase_retry_for and hbase_call_timeout, which take durations;
// and token, redis_user, redis_password and zk_digest. For anything else, open a
// [hibase.DB] and use [NewConnector].
//
// All the connections of one sql.DB share one hibase.DB, and so one cache.
// Parameters are written ?. There are no transactions: Begin fails.
//
// Errors are the hibase package's own. The driver never reports a bad connection, so
// database/sql never runs a statement twice; a write that may or may not have happened
// fails with [hibase.ErrUnknownOutcome].
package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"sync"

	"github.com/hibase-db/hibase"
)

func init() { sql.Register("hibase", hibaseDriver{}) }

// NewConnector returns a connector for [sql.OpenDB] over a database that is
// already open. Closing the sql.DB leaves db open.
func NewConnector(db *hibase.DB) driver.Connector { return borrowed{db} }

type hibaseDriver struct{}

// Open serves callers that bypass database/sql; its connection owns a database.
func (hibaseDriver) Open(dsn string) (driver.Conn, error) {
	options, err := parseDSN(dsn)
	if err != nil {
		return nil, err
	}
	db, err := hibase.Open(context.Background(), options)
	if err != nil {
		return nil, err
	}
	return &conn{db: db, owned: true}, nil
}

func (hibaseDriver) OpenConnector(dsn string) (driver.Connector, error) {
	options, err := parseDSN(dsn)
	if err != nil {
		return nil, err
	}
	return &owner{options: options}, nil
}

// borrowed is a connector over the caller's database.
type borrowed struct{ db database }

func (borrowed) Driver() driver.Driver { return hibaseDriver{} }

func (b borrowed) Connect(context.Context) (driver.Conn, error) { return &conn{db: b.db}, nil }

// owner is a connector that opens its database at the first connection.
type owner struct {
	options hibase.Options
	mutex   sync.Mutex
	db      *hibase.DB
	closed  bool
}

func (*owner) Driver() driver.Driver { return hibaseDriver{} }

func (o *owner) Connect(ctx context.Context) (driver.Conn, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()

	if o.closed {
		return nil, errors.New("hibase: the database is closed")
	}

	if o.db == nil {
		db, err := hibase.Open(ctx, o.options)
		if err != nil {
			return nil, err
		}
		o.db = db
	}
	return &conn{db: o.db}, nil
}

// Close is called by sql.DB.Close.
func (o *owner) Close() error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	db := o.db
	o.db, o.closed = nil, true
	if db == nil {
		return nil
	}
	return db.Close()
}
