package feed

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// request encodes an entry for each "table row row ...". A row is put in family
// "a", unless it ends in "/family", "/family:qualifier" or, for a family's delete,
// "/family:*". The row "?" is a cell whose lengths disagree.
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
			row, column, _ := strings.Cut(word, "/")
			family, qualifier, _ := strings.Cut(cmp.Or(column, "a"), ":")
			kind := wire.Put
			if qualifier == "*" {
				kind = wire.DeleteFamily
				qualifier = ""
			}

			start := len(body.Cells)
			body.Cells = wire.AppendCell(body.Cells, []byte(row), kind, &store.Cell{Family: []byte(family), Qualifier: []byte(qualifier), Value: []byte("v")})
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
		keys, _ := c.touching(nil)
		lines = append(lines, fmt.Sprintf("%s %s @%d", table, keys, c.newest["region"].sequence))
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

func TestOnlyDeclaredColumnsCount(t *testing.T) {
	declared := []store.Column{{Family: []byte("a"), Qualifier: []byte("x")}, {Family: []byte("b"), Qualifier: []byte("y")}}
	for entry, want := range map[string]string{
		"t r/a:y r/b:x r/c:*": "[] []",
		"t r/a:z s/a:x":       "[s] [x]",
		"t s/b:* r/b:y":       "[r s] [y]",
		"t r/a:* r/b:*":       "[r] [x y]",
	} {
		keys, edited := decodeEdits(request(entry)).tables["t"].touching(declared)
		var qualifiers []string
		for _, column := range edited {
			qualifiers = append(qualifiers, string(column.Qualifier))
		}
		if got := fmt.Sprintf("%s %s", keys, qualifiers); got != want {
			t.Errorf("%s: got %s, want %s", entry, got, want)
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
			keys, _ := c.touching(nil)
			for i, key := range keys {
				total += len(key)
				if len(key) == 0 || len(key) > store.MaxKeySize || (i > 0 && bytes.Compare(keys[i-1], key) >= 0) {
					t.Fatalf("bad keys %q", keys)
				}
			}
		}

		if total > len(cells) {
			t.Fatalf("%d bytes of keys from %d of cells", total, len(cells))
		}
	})
}
