package sets

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

func between(start, stop string) store.Range {
	return store.Range{Start: []byte(start), Stop: []byte(stop)}
}

func pack(id string, entries ...schema.Entry) Packed {
	var p Packer
	for _, e := range entries {
		p.Add(e)
	}
	return p.Finish(id)
}

func entry(key, value string) schema.Entry {
	return schema.Entry{Key: []byte(key), Value: []byte(value)}
}

func TestIDs(t *testing.T) {
	rising := []string{
		ID(1, 9, between("ea", "eb")), ID(1, 1, between("eaa", "eb")), ID(1, 2, between("eaa", "eb")),
		ID(1, 1, between("eb", "f")), ID(200, 1, between("e", "f")), ID(300, 1, between("e", "f")),
	}

	for i, id := range rising {
		if index, born, r := Parse(id); ID(index, born, r) != id {
			t.Errorf("%q is parsed as %d, %d, %q", id, index, born, r)
		}
		if (i > 0 && (Compare(rising[i-1], id) >= 0 || Compare(id, rising[i-1]) <= 0)) || Compare(id, id) != 0 {
			t.Errorf("%q is out of order", id)
		}
	}

	for _, id := range []string{"", "\x01", "\x01\x01\x00ef", "\x01\x01\x02ef", strings.Repeat("\xff", 20)} {
		if Index(id) != 0 {
			t.Errorf("%q passes for a name", id)
		}
	}
}

func TestReadAndSearch(t *testing.T) {
	var packer Packer
	for _, count := range []int{100, 0, 1, 2, 7} {
		entries := []schema.Entry{}
		size := 0
		for i := range count {
			e := entry(fmt.Sprintf("e%03d", 2*i+1), "\x00"+strings.Repeat("v", i))
			entries = append(entries, e)
			size += EntrySize(e)
			packer.Add(e)
		}

		if packer.Size() != size {
			t.Errorf("size %d, want %d", packer.Size(), size)
		}

		p := packer.Finish("id")
		if !p.Valid("id") || !p.Plain() || !reflect.DeepEqual(p.Entries(), entries) {
			t.Fatalf("%d entries came back as %q", count, p.Entries())
		}

		for n := range 2*count + 1 {
			at := p.Search(fmt.Appendf(nil, "e%03d", n))
			rest := make([]schema.Entry, count-at)
			p.Read(at, rest)
			if at != n/2 || !reflect.DeepEqual(rest, entries[at:]) {
				t.Fatalf("key %d of %d entries is found at %d", n, count, at)
			}
		}
	}
}

func TestFlags(t *testing.T) {
	plain := entry("a", "\x00")
	pending := entry("b", "\x01")
	expiring := entry("c", "\x02\x00\x00\x00\x00\x00\x00\x00\x09")
	var packer Packer
	packer.Add(pending)
	for _, c := range []struct {
		block                     Packed
		plain, pending, oversized bool
	}{
		{pack("", plain, pending), false, true, false},
		{pack("", plain, expiring), false, false, false},
		{pack("", entry("a", "")), false, true, false},
		{packer.GiveUp(""), false, false, true},
		{packer.Finish(""), true, false, false},
	} {
		if p := c.block; !p.Valid("") || p.Plain() != c.plain || p.Pending() != c.pending || p.Oversized() != c.oversized {
			t.Errorf("%q has flags %b", p.Entries(), p[1])
		}
	}
}

func TestDamageIsSeen(t *testing.T) {
	p := pack("id", entry("ea", "\x00one"), entry("eb", "\x00two"))
	if p.Valid("other") {
		t.Error("a block is valid under another name")
	}

	for bit := range 8 * len(p) {
		damaged := slices.Clone(p)
		damaged[bit/8] ^= 1 << (bit % 8)
		if damaged.Valid("id") || p[:bit/8].Valid("id") {
			t.Fatalf("damage at bit %d is not seen", bit)
		}
	}
}

func TestLoad(t *testing.T) {
	s := memstore.New()
	s.SetScanBatch(2)
	if err := s.CreateTable(t.Context(), schema.Spec("ix", nil)); err != nil {
		t.Fatal(err)
	}

	for _, key := range strings.Fields("a1 a2 b1 d1 d2 d3 d4 d5 f1") {
		if _, err := s.Mutate(t.Context(), []store.Mutation{schema.Put("ix", []byte(key), []byte{0}, 1)}); err != nil {
			t.Fatal(err)
		}
	}

	const entrySize, roomy = 3 + slotSize, 1 << 20
	for _, c := range []struct {
		name, sets string
		limits     Limits
		want       string
	}{
		{"gaps and empty sets", "ab cd de gh hi", Limits{roomy, roomy}, "[a1a2][][d1d2d3d4d5][][]"},
		{"sets of two layouts", "ac ae bd fg", Limits{roomy, roomy}, "[a1a2b1][a1a2b1d1d2d3d4d5][b1][f1]"},
		{"an oversized set", "ab de fg", Limits{2 * entrySize, roomy}, "[a1a2]oversized[f1]"},
		{"too much in all", "ab bc de fg", Limits{roomy, 2 * entrySize}, "[a1a2][b1]unreadunread"},
	} {
		var ids []string
		for bounds := range strings.FieldsSeq(c.sets) {
			ids = append(ids, ID(1, 1, between(bounds[:1], bounds[1:])))
		}

		blocks, rows, err := Load(t.Context(), s, "ix", ids, c.limits)
		got := ""
		for i, block := range blocks {
			got += outline(block, ids[i])
		}
		if got != c.want || rows == 0 || err != nil {
			t.Errorf("%s: got %s from %d rows, %v; want %s", c.name, got, rows, err, c.want)
		}
	}

	if _, _, err := Load(t.Context(), s, "gone", []string{ID(1, 1, between("a", "b"))}, Limits{}); !errors.Is(err, store.ErrNoTable) {
		t.Errorf("a missing table gives %v", err)
	}
}

func outline(block Packed, id string) string {
	switch {
	case block == nil:
		return "unread"
	case !block.Valid(id):
		return "damaged"
	case block.Oversized():
		return "oversized"
	}

	keys := ""
	for _, e := range block.Entries() {
		keys += string(e.Key)
	}
	return "[" + keys + "]"
}

// The checksum is made to fit, or no input would get past it.
func FuzzPacked(f *testing.F) {
	seed := pack("", entry("ea", "\x00one"), entry("eb", "\x01"))
	f.Add([]byte(seed[:len(seed)-checksumSize]), ID(1, 2, between("e", "f")))
	f.Fuzz(func(t *testing.T, body []byte, id string) {
		if index, _, r := Parse(id); index != 0 && (len(r.Start) == 0 || len(r.Stop) == 0) {
			t.Errorf("a set with an open end: %q", r)
		}

		p := Packed(binary.LittleEndian.AppendUint32(slices.Clone(body), checksum(id, body)))
		if !p.Valid(id) {
			return
		}

		again := pack(id, p.Entries()...)
		if !bytes.Equal(again[2:len(again)-checksumSize], body[2:]) || p.Search([]byte(id)) > p.Len() {
			t.Errorf("%x is valid, but its entries pack as %x", p, again)
		}
	})
}
