package feed

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// request encodes an entry for each "table row row ...". A row may end in
// "/family", and the row "?" is a cell whose lengths disagree.
func request(entries ...string) (body wire.Body) {
	var b wire.Builder
	for i, entry := range entries {
		words := strings.Fields(entry)
		b.Message(requestEntry, func() {
			b.Message(entryKey, func() {
				b.String(keyEncodedRegion, "region")
				b.String(keyTable, words[0])
				b.Uint(keySequence, uint64(i+1))
			})
			b.Uint(entryCellCount, uint64(len(words)-1))
		})

		for _, word := range words[1:] {
			row, family, _ := strings.Cut(word, "/")
			start := len(body.Cells)
			body.Cells = wire.AppendCell(body.Cells, []byte(row), wire.Put, &store.Cell{Family: []byte(family), Value: []byte("v")})
			if row == "?" {
				body.Cells[start+4] = 0x7f
			}
		}
	}
	body.Message = b.Buf
	return body
}

func (e edits) String() string {
	var lines []string
	for table, c := range e.tables {
		lines = append(lines, fmt.Sprintf("%s %s @%d", table, c.keys, c.newest["region"].sequence))
	}
	slices.Sort(lines)
	return fmt.Sprintf("%s; %d unreadable", strings.Join(lines, ", "), e.unreadable)
}

func TestDecodeEdits(t *testing.T) {
	cut := request("t a", "t b")
	trailing := request("t a")
	damaged := request("t a", "t b")
	cut.Cells = cut.Cells[:len(cut.Cells)-1]
	trailing.Cells = append(trailing.Cells, 0)
	damaged.Message = damaged.Message[:len(damaged.Message)-1]
	for want, body := range map[string]wire.Body{
		"; 0 unreadable":                        {},
		"t [a b c] @3, u [a] @2; 0 unreadable":  request("t c c a", "u a", "t b a"),
		"t [b] @2; 0 unreadable":                request("t x/METAFAMILY", "t b"),
		"t [a b] @1, u [c] @2; 1 unreadable":    request("t a ? b", "u c"),
		"t [b] @2; 1 unreadable":                request("t /emptyrow", "t b"),
		"t [a] @1; 1 unreadable":                cut,
		"t [a] @1; 1 unreadable, trailing byte": trailing,
		"t [a] @1; 1 unreadable, cut message":   damaged,
	} {
		if got := decodeEdits(body).String(); !strings.HasPrefix(want, got) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// The other tests encode with the decoder's own field numbers; these bytes are HBase's.
func TestFieldNumbers(t *testing.T) {
	body := request("t a")
	body.Message = []byte("\x0a\x11\x0a\x0d\x0a\x06region\x12\x01t\x18\x09\x18\x01")
	if got := decodeEdits(body).String(); got != "t [a] @9; 0 unreadable" {
		t.Errorf("got %s", got)
	}
}

func FuzzDecodeEdits(f *testing.F) {
	seed := request("t a ? b/METAFAMILY", "u c")
	f.Add(seed.Message, seed.Cells)
	f.Fuzz(func(t *testing.T, message, cells []byte) {
		total := 0
		for _, c := range decodeEdits(wire.Body{Message: message, Cells: cells}).tables {
			for i, key := range c.keys {
				total += len(key)
				if len(key) == 0 || len(key) > store.MaxKeySize || (i > 0 && bytes.Compare(c.keys[i-1], key) >= 0) {
					t.Fatalf("bad keys %q", c.keys)
				}
			}
		}

		if total > len(cells) {
			t.Fatalf("%d bytes of keys from %d of cells", total, len(cells))
		}
	})
}
