package schema_test

import (
	"slices"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

func TestPackedRowsReadBack(t *testing.T) {
	table, err := schema.NewTable("t", []schema.Column{
		{Name: "a", Type: value.Text}, {Name: "id", Type: value.Integer}, {Name: "b", Type: value.Float},
		{Name: "c", Type: value.Text}, {Name: "d", Type: value.Integer},
	}, []string{"id"}, nil)
	if err != nil {
		t.Fatal(err)
	}

	row := []value.Value{value.NewText(""), value.NewInt(7), value.NewFloat(-1.5), {}, value.NewInt(-300)}
	key, _ := table.AppendKey(nil, row)
	version := schema.NewVersion(1<<47+5, true, 0xfedcba98)
	for _, expires := range []int64{0, 99} {
		entry := table.RowEntry(row, version, expires)
		packed := entry.PackedRow()
		if got := schema.PackedVersion(packed); got.Number != version.Number || got.Writer != version.Writer || !got.Live || entry.Expires() != expires {
			t.Errorf("version %+v, expiring at %d", got, entry.Expires())
		}

		got := table.NewRow()
		if !table.NewReader(nil).DecodePacked(key, packed, got) || !slices.Equal(got, row) {
			t.Errorf("read %v", got)
		}

		got = table.NewRow()
		if !table.NewReader([]bool{4: true}).DecodePacked(key, packed, got) || !slices.Equal(got, []value.Value{1: row[1], 4: row[4]}) {
			t.Errorf("read %v of the last column", got)
		}

		for size := range packed {
			if table.NewReader(nil).DecodePacked(key, packed[:size], got) {
				t.Errorf("the first %d bytes passed for a row", size)
			}
		}
	}
}

func TestAMarkIsVoidOnceTheVersionReachesIt(t *testing.T) {
	version := schema.NewVersion(10, true, 1).Cell()
	mark := func(at int64) store.Cell { return schema.Mark("t", nil, at).Puts[0] }
	for _, c := range []struct {
		cells []store.Cell
		want  int64
	}{
		{nil, 0}, {[]store.Cell{version}, 0}, {[]store.Cell{version, mark(10)}, 0},
		{[]store.Cell{version, mark(11)}, 11}, {[]store.Cell{mark(3)}, 3},
	} {
		if got := schema.Marked(store.Row{Cells: c.cells}); got != c.want {
			t.Errorf("%v is marked at %d, want %d", c.cells, got, c.want)
		}
	}
}

func TestRoundedVersionsShareATimestampAndKeepTheirNumbers(t *testing.T) {
	const step = 1 << 18
	stored := func(v schema.Version) schema.Version {
		return schema.VersionOf(store.Row{Cells: []store.Cell{v.Cell()}})
	}
	old := stored(schema.NewVersion(5*step+1, true, 1).Rounded())
	for _, c := range []struct {
		version           schema.Version
		number, timestamp int64
	}{
		{old, 5*step + 1, 6 * step},
		{schema.NewVersion(6*step, true, 1).Rounded(), 6 * step, 6 * step},
		{schema.NewVersion(5*step+2, true, 1), 5*step + 2, 5*step + 2},
		{schema.NewVersion(5*step+2, true, 1).Replacing(old), 5*step + 2, 6 * step},
		{schema.NewVersion(6*step+1, true, 1).Replacing(old), 6*step + 1, 6*step + 1},
	} {
		if got := stored(c.version); got.Number != c.number || got.Timestamp != c.timestamp {
			t.Errorf("read number %d at %d, want %d at %d", got.Number, got.Timestamp, c.number, c.timestamp)
		}
	}
}
