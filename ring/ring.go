// Package ring assigns keys to weighted members by consistent hashing.
//
// Every member has the same number of virtual nodes on a circle, placed by its
// name alone. A key belongs to the member whose last virtual node before the
// key is nearest, with each distance divided by the member's weight. Distances
// are exponentially distributed, so shares follow weights at any scale, and
// weight costs no memory.
//
// Invariants: an owner depends only on the key and on the members' names and
// weights, never on their order or the platform; and adding, removing or
// reweighting a member moves keys only to or from that member.
package ring

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	// virtualNodes puts a share's standard deviation near 2.5%.
	virtualNodes = 1536
	circle       = 1 << 32
)

// Member is one owner of keys. Names must be distinct. Only the ratios between
// weights matter; a weight that is not a positive finite number counts as 1.
type Member struct {
	Name   string
	Weight float64
}

// Ring maps keys to members. It is immutable and safe for concurrent use.
type Ring struct {
	arcs   []arc    // by start; the first starts at 0
	first  []uint32 // for each equal sector of the circle, the arc its start lies in
	shift  int      // position >> shift is the sector
	shares []float64
}

// An arc belongs to its owner from start up to the next arc.
type arc struct {
	start uint32
	owner int32
}

// New builds the ring of the given members.
func New(members []Member) *Ring {
	r := &Ring{shares: make([]float64, len(members))}
	if len(members) == 0 {
		return r
	}

	r.arcs = sweep(members)
	for i, a := range r.arcs {
		end := uint64(circle)
		if i+1 < len(r.arcs) {
			end = uint64(r.arcs[i+1].start)
		}
		r.shares[a.owner] += float64(end-uint64(a.start)) / circle
	}
	r.indexSectors()
	return r
}

// Owner returns the index of the key's owner among the members given to New,
// or -1 if there were none.
func (r *Ring) Owner(key string) int {
	if len(r.arcs) == 0 {
		return -1
	}

	position := uint32(xxhash.Sum64String(key) >> 32)
	i := int(r.first[position>>r.shift])
	for i+1 < len(r.arcs) && r.arcs[i+1].start <= position {
		i++
	}
	return int(r.arcs[i].owner)
}

// Share returns the fraction of all keys that a member owns, or 0 if there is
// no such member.
func (r *Ring) Share(member int) float64 {
	if member < 0 || member >= len(r.shares) {
		return 0
	}
	return r.shares[member]
}

// indexSectors replaces a binary search, which would miss the processor's cache
// at most steps, by a table with about a cache line of arcs to a sector.
func (r *Ring) indexSectors() {
	sectorBits := bits.Len(uint(len(r.arcs) / 8))
	r.shift = 32 - sectorBits
	r.first = make([]uint32, 1<<sectorBits)

	i := 0
	for sector := range r.first {
		for i+1 < len(r.arcs) && r.arcs[i+1].start <= uint32(sector)<<r.shift {
			i++
		}
		r.first[sector] = uint32(i)
	}
}

func (m Member) weight() float64 {
	if m.Weight > 0 && !math.IsInf(m.Weight, 1) {
		return m.Weight
	}
	return 1
}

// placeNodes returns all virtual nodes in order, each as position<<32 | rank,
// and the member of each rank. Ranking by name breaks ties alike everywhere.
func placeNodes(members []Member) (nodes []uint64, byRank []int32) {
	byRank = make([]int32, len(members))
	for i := range byRank {
		byRank[i] = int32(i)
	}
	slices.SortFunc(byRank, func(a, b int32) int { return cmp.Compare(members[a].Name, members[b].Name) })

	nodes = make([]uint64, 0, len(members)*virtualNodes)
	var label [12]byte
	for rank, member := range byRank {
		binary.BigEndian.PutUint64(label[:], xxhash.Sum64String(members[member].Name))
		for n := range uint32(virtualNodes) {
			binary.BigEndian.PutUint32(label[8:], n)
			nodes = append(nodes, xxhash.Sum64(label[:])&^(circle-1)|uint64(rank))
		}
	}
	slices.Sort(nodes)
	return nodes, byRank
}
