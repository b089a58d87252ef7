package schema_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

var sampleIndex = &schema.Index{Name: "ix", Columns: []schema.IndexColumn{{Column: 2, Descending: true}, {Column: 1}}, Include: []int{3, 4, 5, 6}}

func sampleEntries(t testing.TB) (table *schema.Table, rows [][]value.Value, entries []schema.Entry) {
	table = mustDefine(t, "CREATE", "id TEXT, n INT, s TEXT, b BLOB, f FLOAT, at TIMESTAMP, ok BOOL, PRIMARY KEY (id, n)")
	for i, values := range []string{
		"'a', 1, 'x', x'00', 1.5, '2026-01-01', TRUE",
		"'', -300, NULL, NULL, NULL, NULL, NULL",
		"'b\x00', 0, '', x'', 0, '1900-01-01', FALSE",
		"'c', 9223372036854775807, '\x00\xff', '" + strings.Repeat("long", 100) + "', -1e300, NULL, TRUE",
	} {
		row := rowOf(t, table, values)
		key, err := table.AppendKey(nil, row)
		if err != nil {
			t.Fatal(err)
		}
		rows = append(rows, row)
		entries = append(entries, schema.Entry{Key: sampleIndex.AppendEntryKey(nil, row, key), Value: sampleIndex.AppendEntryValue(nil, row, int64(i%2))})
	}

	return table, rows, entries
}

func TestAnyChoiceOfColumnsIsDecoded(t *testing.T) {
	table, rows, entries := sampleEntries(t)
	width := len(table.Columns)
	var reader schema.EntryReader
	for choice := range 1 << width {
		places := make([]int, width)
		got := make([]value.Value, width*len(rows))
		want := make([]value.Value, width*len(rows))
		for column := range places {
			places[column] = -1
			if choice>>column&1 == 0 {
				continue
			}
			places[column] = width - 1 - column
			for i, row := range rows {
				want[i*width+places[column]] = row[column]
			}
		}

		reader.Reset(table, sampleIndex, places)
		if !reader.Decode(entries, got, width) || !slices.Equal(got, want) {
			t.Fatalf("places %v: got %v, want %v", places, got, want)
		}

		for i, row := range rows {
			if key, _ := table.AppendKey(nil, row); !bytes.Equal(reader.RowKeys()[i], key) || !bytes.Equal(sampleIndex.RowKey(entries[i].Key), key) {
				t.Fatalf("entry %x does not lead to row %x", entries[i].Key, key)
			}
		}
		reader.Release()
	}
}

func TestEntriesCutShortAreDamaged(t *testing.T) {
	table, _, entries := sampleEntries(t)
	var reader schema.EntryReader
	reader.Reset(table, sampleIndex, table.All())
	for _, e := range entries {
		for end := range max(len(e.Key), len(e.Value)) {
			for _, cut := range []schema.Entry{{Key: e.Key[:end%len(e.Key)], Value: e.Value}, {Key: e.Key, Value: e.Value[:end%len(e.Value)]}} {
				if reader.Decode([]schema.Entry{cut}, table.NewRow(), 0) {
					t.Fatalf("%x is decoded", cut)
				}
			}
		}
	}
}

func TestEntryStates(t *testing.T) {
	ix := &schema.Index{}
	for _, c := range []struct {
		value          []byte
		plain, pending bool
		expires        int64
	}{
		{ix.AppendEntryValue(nil, nil, 0), true, false, 0},
		{ix.AppendEntryValue(nil, nil, 1<<41), false, false, 1 << 41},
		{schema.PendingValue, false, true, 0},
		// What cannot be understood is checked against the row.
		{nil, false, true, 0},
		{[]byte{2, 1}, false, true, 0},
		{[]byte("\x09 of a later format"), false, true, 0},
	} {
		if e := (schema.Entry{Value: c.value}); e.Plain() != c.plain || e.Pending() != c.pending || e.Expires() != c.expires {
			t.Errorf("%x: plain %v, pending %v, expires %d", c.value, e.Plain(), e.Pending(), e.Expires())
		}
	}
}

func TestEntrySizeLimits(t *testing.T) {
	big := make([]byte, store.MaxCellSize)
	if err := sampleIndex.CheckSize(schema.Entry{Key: big[:store.MaxKeySize], Value: big[:1<<20]}); err != nil {
		t.Error(err)
	}
	wantError(t, "long key", sampleIndex.CheckSize(schema.Entry{Key: big[:store.MaxKeySize+1]}), "index ix, and HBase's limit is 32767")
	wantError(t, "large value", sampleIndex.CheckSize(schema.Entry{Key: big[:1], Value: big}), "entry too large")
}

func FuzzEntry(f *testing.F) {
	table, _, entries := sampleEntries(f)
	for _, e := range entries {
		f.Add(e.Key, e.Value)
	}

	attached := mustDefine(f, "ATTACH", "id TEXT TERMINATED BY x'0001', n INT ENCODING int16, s TEXT FROM 'f:s', b BLOB FROM 'f:b', "+
		"f FLOAT FROM 'f:f', at TIMESTAMP FROM 'f:at', ok BOOL FROM 'f:ok', PRIMARY KEY (id, n)")
	f.Fuzz(func(t *testing.T, key, data []byte) {
		for _, table := range []*schema.Table{table, attached} {
			var reader schema.EntryReader
			row := table.NewRow()
			rowKey := sampleIndex.RowKey(key)
			table.DecodeKey(key, row)
			reader.Reset(table, sampleIndex, table.All())
			if reader.Decode([]schema.Entry{{Key: key, Value: data}}, row, 0) && !bytes.Equal(reader.RowKeys()[0], rowKey) {
				t.Errorf("the entry leads to both %x and %x", reader.RowKeys()[0], rowKey)
			}

			for i, v := range row {
				if (!v.IsNull() && v.Type() != table.Columns[i].Type) || len(v.Text()) > len(key)+len(data) {
					t.Errorf("column %d is %v", i, v)
				}
			}
		}
	})
}
