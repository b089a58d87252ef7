//go:build integration

package it

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/measure/accesslog"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// BenchmarkBuild indexes the reference records on (ip, ts), in a table that HiBase
// created and in an attached one. It times the whole of hibase-cli build against a
// plain scan of those columns and a plain batched write of the same entries.
func BenchmarkBuild(b *testing.B) {
	for _, kind := range []string{"created", "attached"} {
		for _, millions := range []int{1, 5} {
			b.Run(fmt.Sprintf("%s/%dM", kind, millions), func(b *testing.B) {
				log := accesslog.Log{Rows: millions * 1_000_000}
				if kind == "created" {
					benchmarkBuild(b, createdLog(b, log), log.Rows)
				} else {
					benchmarkBuild(b, attachedLog(b, log), log.Rows)
				}
			})
		}
	}
}

func createdLog(b *testing.B, log accesslog.Log) *javaTable {
	j := &javaTable{TB: b, name: testcluster.UniqueName("logs")}
	j.db = j.open(hibase.Options{})
	b.Cleanup(func() { _, _ = j.db.Exec(context.Background(), j.expand("DROP TABLE $T")) })
	_, err := j.db.Load(b.Context(), log.Load(j.name))
	j.check(err)
	return j
}

func attachedLog(b *testing.B, log accesslog.Log) *javaTable {
	j := newJavaTable(b, "family=a")
	client := testcluster.HBase(b)
	columns := "mdn TEXT WIDTH 11, ts TIMESTAMP ENCODING micros, PRIMARY KEY (mdn, ts)"
	for _, c := range accesslog.Columns[2:] {
		columns += fmt.Sprintf(", %s %s FROM 'a:%[1]s'", c.Name, c.Type)
	}

	j.sql("ATTACH TABLE $T FROM '$S' (" + columns + ") WITH (feed = 'off')")
	t := describeTable(j, client)
	j.check(log.Batches(func(rows [][]value.Value, _ []int64) error {
		puts := make([]store.Mutation, len(rows))
		for i, row := range rows {
			puts[i].Table = t.Source
			puts[i].Key, _ = t.AppendKey(nil, row)
			for n, c := range t.Columns[2:] {
				cell, _ := c.Cell(row[n+2])
				puts[i].Puts = append(puts[i].Puts, store.Cell{Family: c.Family, Qualifier: c.Qualifier, Value: cell, Timestamp: 1})
			}
		}
		_, err := client.Mutate(b.Context(), puts)
		return err
	}))

	j.sql("DETACH TABLE $T", "ATTACH TABLE $T FROM '$S' ("+columns+")")
	j.sql("CREATE INDEX $T_ip ON $T (ip) ASYNC")
	j.fresh("SELECT ip FROM $T WHERE mdn = '00000000000'") // a new peer first reads through the open log
	return j
}

func describeTable(j *javaTable, client *hbase.Client) *schema.Table {
	tables, err := catalog.Open(j.Context(), client, false)
	j.check(err)
	defer tables.Close()
	return tables.Last().Named(j.name)
}

func benchmarkBuild(b *testing.B, j *javaTable, rows int) {
	client := testcluster.HBase(b)
	cli := j.installCLI()
	mebibytes := func(table string) float64 {
		j.check(client.Flush(b.Context(), table))
		size, err := strconv.ParseFloat(j.java("mebibytes "+table), 64)
		j.check(err)
		return size
	}

	source := describeTable(j, client).Source
	j.check(client.Flush(b.Context(), source))
	j.check(client.MajorCompact(b.Context(), source))
	for b.Loop() {
		j.sql("DROP INDEX IF EXISTS $T_ip", "CREATE INDEX $T_ip ON $T (ip, ts) ASYNC")
		t := describeTable(j, client)
		if rows <= 1_000_000 {
			plainBuild(j, client, t) // so that both sides find the server's code compiled
		}

		build := exec.Command(cli, "--zk", testcluster.ZooKeeper, "build", j.name+"_ip")
		started := time.Now()
		j.check(build.Start())
		peak := 0.0
		for now := highWaterMark(build.Process.Pid); now > 0; now = highWaterMark(build.Process.Pid) {
			peak = now
			time.Sleep(20 * time.Millisecond)
		}

		j.check(build.Wait())
		built := time.Since(started)
		b.ReportMetric(built.Seconds(), "build-s")
		b.ReportMetric(float64(built.Microseconds())/float64(rows), "µs/row")
		b.ReportMetric(peak, "peak-MiB")
		b.ReportMetric(mebibytes(t.Indexes[0].Source)/mebibytes(source), "index/table")
		if rows <= 1_000_000 {
			scanned, wrote := plainBuild(j, client, t)
			b.ReportMetric(scanned.Seconds(), "scan-s")
			b.ReportMetric(wrote.Seconds(), "write-s")
			b.ReportMetric(built.Seconds()/(scanned+wrote).Seconds(), "build/plain")
		}
	}
}

// plainBuild scans the indexed column, and then writes an entry for each row.
func plainBuild(j *javaTable, client *hbase.Client, t *schema.Table) (scanned, wrote time.Duration) {
	const batch = 4000
	ip := t.Columns[t.Column("ip")]
	scan := store.Scan{Columns: []store.Column{{Family: ip.Family, Qualifier: ip.Qualifier}}, Bulk: true}
	var rows []store.Row
	started := time.Now()
	j.check(store.EachBatch(j.Context(), client, t.Source, scan, func(batch []store.Row) error {
		for _, row := range batch {
			rows = append(rows, store.Row{Key: row.Key, Cells: []store.Cell{row.Cells[0]}})
		}
		return nil
	}))

	scanned = time.Since(started)

	target := newHBaseTable(j, client, schema.Spec("", nil))
	row := t.NewRow()
	puts := make([]store.Mutation, len(rows))
	for i, stored := range rows {
		t.DecodeKey(stored.Key, row)
		row[t.Column("ip")], _ = ip.ReadCell(stored.Cells[0].Value)
		puts[i] = schema.Put(target.name, t.Indexes[0].AppendEntryKey(nil, row, stored.Key), []byte{0}, 1)
	}

	started = time.Now()
	for ; len(puts) > 0; puts = puts[min(batch, len(puts)):] {
		target.apply(puts[:min(batch, len(puts))]...)
	}

	wrote = time.Since(started)
	j.check(client.DropTable(j.Context(), target.name))
	return scanned, wrote
}
