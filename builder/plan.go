package builder

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Build is the build of one index.
type Build struct {
	Writer *index.Writer
	Table  *schema.Table
	Index  *schema.Index
}

// checkpoint is a split's progress, as stored.
type checkpoint struct {
	// Next is the least key that may not be written yet.
	Next []byte `json:"next,omitempty"`
	Done bool   `json:"done,omitempty"`
	// Fraction estimates how much of the split lies below Next.
	Fraction       float64  `json:"fraction,omitempty"`
	Rows           int64    `json:"rows,omitempty"`
	Unreadable     int64    `json:"unreadable,omitempty"`
	UnreadableKeys [][]byte `json:"unreadable_keys,omitempty"`
}

// split is a range of row keys and how far it has come.
type split struct {
	number int
	keys   store.Range
	checkpoint
}

// The plan's row holds the boundaries between splits, as JSON. Each checkpoint's
// row adds its split's number to that key.
func (b Build) planKey() []byte { return catalog.Build.Prefix(b.Index.ID) }

func (b Build) checkpointKey(number int) []byte {
	return binary.BigEndian.AppendUint32(b.planKey(), uint32(number))
}

// load returns the splits, or none if the build has not been planned.
func (b Build) load(ctx context.Context) (splits []split, err error) {
	err = catalog.Each(ctx, b.Writer.Store, b.planKey(), func(row store.Row) error {
		if suffix := row.Key[len(b.planKey()):]; len(suffix) > 0 {
			if number := int(binary.BigEndian.Uint32(suffix)); number < len(splits) {
				return json.Unmarshal(row.Cells[0].Value, &splits[number].checkpoint)
			}
			return nil
		}

		var bounds [][]byte
		if err := json.Unmarshal(row.Cells[0].Value, &bounds); err != nil {
			return err
		}

		bounds = slices.Concat([][]byte{nil}, bounds, [][]byte{nil})
		for i := range len(bounds) - 1 {
			splits = append(splits, split{number: i, keys: store.Range{Start: bounds[i], Stop: bounds[i+1]}})
		}
		return nil
	})
	return splits, err
}

// plan returns the splits, making them if this is the build's first run. They
// stay until the index is dropped.
func (b Build) plan(ctx context.Context) ([]split, error) {
	splits, err := b.load(ctx)
	if len(splits) > 0 || err != nil {
		return splits, err
	}

	// Every write must either keep up the index, or land before the scans begin.
	if err := b.Writer.Catalog.WaitOutLease(ctx); err != nil {
		return nil, err
	}
	if err := b.Writer.Fence(ctx, b.Table, 0); err != nil {
		return nil, err
	}

	spec, err := b.Writer.Store.Describe(ctx, b.Table.Source)
	if err != nil {
		return nil, err
	}

	bounds, err := json.Marshal(spec.Splits)
	if err != nil {
		return nil, err
	}

	// Of runs that plan at once, the first stands, and all read it back.
	put := schema.Put(catalog.Table, b.planKey(), bounds, 1)
	put.If = schema.Version{}.Unchanged()
	if _, err := b.Writer.Store.Mutate(ctx, []store.Mutation{put}); err != nil {
		return nil, err
	}
	if splits, err = b.load(ctx); err == nil && len(splits) == 0 {
		return nil, b.errDropped()
	}
	return splits, err
}

func (b Build) errDropped() error { return fault.Invalidf("index %s has been dropped", b.Index.Name) }

// Plan returns a line for each split: the index's ID, the split's number, and for
// people, its keys. A finished build still has its lines, which then do nothing.
func (b Build) Plan(ctx context.Context) ([]string, error) {
	splits, err := b.plan(ctx)
	lines := make([]string, len(splits))
	for i, s := range splits {
		lines[i] = fmt.Sprintf("index=%d split=%d from=%x to=%x", b.Index.ID, s.number, s.keys.Start, s.keys.Stop)
	}
	return lines, err
}

// choose returns the numbers of the splits that lines name, or all for nil.
func (b Build) choose(splits []split, lines []string) ([]int, error) {
	var chosen []int
	for i := 0; lines == nil && i < len(splits); i++ {
		chosen = append(chosen, i)
	}

	for _, line := range lines {
		var id uint64
		var number int
		line = strings.TrimSpace(line)
		_, err := fmt.Sscanf(line[strings.LastIndexByte(line, '\t')+1:], "index=%d split=%d", &id, &number)
		switch {
		case line == "":
			continue
		case err != nil:
			return nil, fault.Invalidf("%.60q is not a split; use the lines of hibase-cli build %s --plan", line, b.Index.Name)
		case id != b.Index.ID || number < 0 || number >= len(splits):
			return nil, fault.Invalidf("%.60q is a split of another index than %s; plan again", line, b.Index.Name)
		}
		chosen = append(chosen, number)
	}

	slices.Sort(chosen)
	return slices.Compact(chosen), nil
}
