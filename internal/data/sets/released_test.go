package sets_test

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/released"
)

func TestNamesAndBlocksAreTheReleases(t *testing.T) {
	entry := func(key, value string) schema.Entry { return schema.Entry{Key: []byte(key), Value: []byte(value)} }
	cases := []struct {
		prefix                    string
		entries                   []schema.Entry
		plain, pending, oversized bool
	}{
		{prefix: "e1", entries: []schema.Entry{entry("e1a", "\x00one"), entry("e1b", "\x00")}, plain: true},
		{prefix: "e2", entries: []schema.Entry{}, plain: true},
		{prefix: "e3", entries: []schema.Entry{entry("e3a", "\x01")}, pending: true},
		{prefix: "e4", entries: []schema.Entry{entry("e4a", "\x02\x00\x00\x01\x00\x00\x00\x00\x00")}},
		{prefix: "e5", entries: []schema.Entry{}, oversized: true},
	}

	recorded := released.Lines(t, "redis.txt")[1:] // the first key is the lease's
	for i, c := range cases {
		recordedID := strings.TrimPrefix(recorded[i][0], "hibase:feedc0de:")
		id := sets.ID(300, 2, store.PrefixRange([]byte(c.prefix)))
		if id != recordedID {
			t.Errorf("set %s is named %q; the release named it %q", c.prefix, id, recordedID)
		}

		block := sets.Packed(recorded[i][1])
		if !block.Valid(id) {
			t.Fatalf("the release's block of set %s is refused", c.prefix)
		}
		if !reflect.DeepEqual(block.Entries(), c.entries) || block.Plain() != c.plain || block.Pending() != c.pending || block.Oversized() != c.oversized {
			t.Errorf("the release's block of set %s is misread, with entries %q", c.prefix, block.Entries())
		}

		var packer sets.Packer
		for _, e := range c.entries {
			packer.Add(e)
		}
		finish := packer.Finish
		if c.oversized {
			finish = packer.GiveUp
		}
		if packed := finish(id); !bytes.Equal(packed, block) {
			t.Errorf("set %s is packed as %q; the release packed %q", c.prefix, packed, block)
		}
	}
}
