package sets

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
)

// Packed is a set's entries in key order, in one block that is read in place:
//
//	format(1) flags(1) count(4) entries slots checksum(4)
//
// An entry is its key, then its value. A slot is the offset of an entry's end
// (4) and the size of its key (2). Numbers are little-endian. The checksum also
// covers the set's name, so a block under the wrong name counts as damaged.
//
// Methods may be called only on a block from a Packer, or one that is Valid.
type Packed []byte

const (
	format       = 1
	headerSize   = 6
	slotSize     = 6
	checksumSize = 4
)

const (
	flagPending = 1 << iota
	flagExpiring
	flagOversized
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(id string, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(bytesOf(id), castagnoli), castagnoli, body)
}

// Packer builds a block from entries in key order. Its zero value is ready, and
// is again after Finish.
type Packer struct {
	block, slots []byte
	flags        byte
}

// Add copies an entry into the block.
func (p *Packer) Add(e schema.Entry) {
	p.block = append(append(p.block, e.Key...), e.Value...)
	p.slots = binary.LittleEndian.AppendUint32(p.slots, uint32(headerSize+len(p.block)))
	p.slots = binary.LittleEndian.AppendUint16(p.slots, uint16(len(e.Key)))
	switch {
	case e.Plain():
	case e.Pending():
		p.flags |= flagPending
	default:
		p.flags |= flagExpiring
	}
}

// Copy adds a block's entries from position first up to end.
func (p *Packer) Copy(from Packed, first, end int) {
	var entries [32]schema.Entry
	for ; first < end; first += len(entries) {
		batch := entries[:min(len(entries), end-first)]
		from.Read(first, batch)
		for _, e := range batch {
			p.Add(e)
		}
	}
}

// Grow makes room for the entries of a block and a few more.
func (p *Packer) Grow(like Packed) {
	p.block = slices.Grow(p.block, len(like))
	p.slots = slices.Grow(p.slots, (like.Len()+4)*slotSize)
}

// Size returns the bytes added so far.
func (p *Packer) Size() int { return len(p.block) + len(p.slots) }

// EntrySize returns what an entry adds to a block.
func EntrySize(e schema.Entry) int { return len(e.Key) + len(e.Value) + slotSize }

// Finish returns the block.
func (p *Packer) Finish(id string) Packed {
	out := append(make([]byte, 0, headerSize+p.Size()+checksumSize), format, p.flags)
	out = binary.LittleEndian.AppendUint32(out, uint32(len(p.slots)/slotSize))
	out = append(append(out, p.block...), p.slots...)
	*p = Packer{block: p.block[:0], slots: p.slots[:0]}
	return binary.LittleEndian.AppendUint32(out, checksum(id, out))
}

// GiveUp drops what was added and returns a block that only says Oversized.
func (p *Packer) GiveUp(id string) Packed {
	*p = Packer{flags: flagOversized}
	return p.Finish(id)
}

// Valid reports whether p is an undamaged block of the named set.
func (p Packed) Valid(id string) bool {
	body := len(p) - checksumSize
	if body < headerSize || p[0] != format || binary.LittleEndian.Uint32(p[body:]) != checksum(id, p[:body]) {
		return false
	}
	if p.Len() > (body-headerSize)/slotSize {
		return false
	}

	start := headerSize
	for slots := p.slots(); len(slots) >= slotSize; slots = slots[slotSize:] {
		end := int(binary.LittleEndian.Uint32(slots))
		if start+int(binary.LittleEndian.Uint16(slots[4:])) > end {
			return false
		}
		start = end
	}
	return start == body-p.Len()*slotSize
}

// Len returns the number of entries.
func (p Packed) Len() int { return int(binary.LittleEndian.Uint32(p[2:])) }

// Pending reports whether some entry is pending.
func (p Packed) Pending() bool { return p[1]&flagPending != 0 }

// Plain reports whether every entry can be taken at its word.
func (p Packed) Plain() bool { return p[1] == 0 }

// Oversized reports that the set is too large to cache, and must be read from
// the store.
func (p Packed) Oversized() bool { return p[1]&flagOversized != 0 }

func (p Packed) slots() []byte {
	end := len(p) - checksumSize
	return p[end-p.Len()*slotSize : end]
}

// Read fills entries with those from position first on. They share p's bytes.
func (p Packed) Read(first int, entries []schema.Entry) {
	slots := p.slots()
	start := uint32(headerSize)
	if first > 0 {
		start = binary.LittleEndian.Uint32(slots[(first-1)*slotSize:])
	}

	slots = slots[first*slotSize:]
	for i := range entries {
		slot := slots[i*slotSize : i*slotSize+slotSize]
		middle := start + uint32(binary.LittleEndian.Uint16(slot[4:]))
		end := binary.LittleEndian.Uint32(slot)
		entries[i].Key, entries[i].Value = p[start:middle:middle], p[middle:end:end]
		start = end
	}
}

// Entries returns them all.
func (p Packed) Entries() []schema.Entry {
	entries := make([]schema.Entry, p.Len())
	p.Read(0, entries)
	return entries
}

// Search returns the position of the first entry at or after key.
func (p Packed) Search(key []byte) int {
	slots := p.slots()
	low := 0
	high := len(slots) / slotSize
	for low < high {
		middle := (low + high) / 2
		start := uint32(headerSize)
		if middle > 0 {
			start = binary.LittleEndian.Uint32(slots[(middle-1)*slotSize:])
		}

		if size := binary.LittleEndian.Uint16(slots[middle*slotSize+4:]); bytes.Compare(p[start:start+uint32(size)], key) < 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}

	return low
}
