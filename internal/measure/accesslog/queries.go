package accesslog

import (
	"fmt"
	"time"

	"github.com/hibase-db/hibase/internal/sql"
)

// Query is one of the reference queries, with the index that covers it.
type Query struct {
	Name        string
	Select      string
	Index       string
	CreateIndex string
}

// Queries returns the four reference queries on a table, asking for the
// subscriber, address and URL of one rank between 08:00 and 20:00.
func Queries(table string, rank uint64) []Query {
	query := func(name, suffix, indexed, included, condition string) Query {
		index := table + "_" + suffix
		return Query{
			Name: name,
			Select: fmt.Sprintf("SELECT mdn, ts, %s FROM %s WHERE %s AND ts BETWEEN '%s' AND '%s'", included, sql.Quote(table), condition,
				Day.Add(8*time.Hour).Format(time.DateTime), Day.Add(20*time.Hour).Format(time.DateTime)),
			Index:       index,
			CreateIndex: fmt.Sprintf("CREATE INDEX %s ON %s (%s, ts) INCLUDE (%s)", sql.Quote(index), sql.Quote(table), indexed, included),
		}
	}

	return []Query{
		query("subscriber", "by_mdn", "mdn", "url", fmt.Sprintf("mdn = '%s'", Subscriber(rank))),
		query("IP", "by_ip", "ip", "url", fmt.Sprintf("ip = '%s'", IP(rank))),
		query("IP and port", "by_ip_port", "ip, port", "url", fmt.Sprintf("ip = '%s' AND port = %d", IP(rank), ports[0])),
		query("URL", "by_url", "url", "ip", fmt.Sprintf("url = '%s'", URL(rank))),
	}
}
