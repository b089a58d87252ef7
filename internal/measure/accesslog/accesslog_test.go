package accesslog

import (
	"slices"
	"testing"

	"github.com/hibase-db/hibase/internal/data/value"
)

func collect(t *testing.T, log Log) (all [][]value.Value) {
	t.Helper()
	err := log.Batches(func(rows [][]value.Value, _ []int64) error {
		all = append(all, rows...)
		return nil
	})
	if err != nil || len(all) != log.Rows {
		t.Fatalf("%d of %d rows: %v", len(all), log.Rows, err)
	}
	return all
}

func TestRecordsDependOnTheSeedAlone(t *testing.T) {
	same := func(a, b Log) bool { return slices.EqualFunc(collect(t, a), collect(t, b), slices.Equal) }
	if !same(Log{Rows: 2500}, Log{Rows: 2500}) {
		t.Error("two passes differ")
	}
	if same(Log{Rows: 2500}, Log{Rows: 2500, Seed: 1}) {
		t.Error("two seeds agree")
	}
}

func TestRecordsHaveTheReferenceShape(t *testing.T) {
	rows := collect(t, Log{Rows: 20_001})
	size := 0
	visits := map[string]int{}
	for i, row := range rows {
		for c, column := range Columns {
			if row[c].Type() != column.Type {
				t.Fatalf("%s holds %s", column.Name, row[c])
			}
			size += len(row[c].AppendText(nil))
		}
		if (i > 0 && row[1].Int() <= rows[i-1][1].Int()) || row[1].Time().YearDay() != 1 {
			t.Fatalf("record %d is at %s", i, row[1])
		}
		visits[row[2].Text()]++
	}

	if mean := size / len(rows); mean < 180 || mean > 220 {
		t.Errorf("a record has %d bytes", mean)
	}

	top, rare := visits[IP(0)], visits[IP(300)]
	if top < 10*rare || rare == 0 {
		t.Errorf("rank 0 has %d visits and rank 300 has %d", top, rare)
	}
}
