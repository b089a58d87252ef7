package valuetable

import (
	"bytes"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// targetSize is what a set of small values aims at: a hit on it costs little
	// more than one on an empty set.
	targetSize = 4 << 10
	// pieceSize is where one value's entries are cut along the following columns.
	pieceSize = 128 << 10
	// maxSets bounds a layout's memory. Past it, sets grow instead.
	maxSets = 256 << 10
	// maxBoundary bounds it too: entries are not cut apart where they share this
	// many bytes.
	maxBoundary = 512
	// slack is how many targets a set may grow to before it is split, so that
	// most sets outlive a repartitioning, and with them their heat.
	slack = 4
)

// Drawer partitions an index: it makes a layout's successor. Give it, in key order,
// every row of the sets to be measured; the others stay as they are. It does no I/O.
type Drawer struct {
	index *schema.Index
	old   *Layout
	// target is the set size aimed at.
	target int64

	cuts []cut
	// next is the first old set not yet in cuts, and open the one being measured.
	next, open int
	// pieces are what the open set would be split into.
	pieces []cut
	// mergeable says that the last of cuts was measured.
	mergeable bool
	// previous is the key of the last row added.
	previous []byte
	// valueSize is the bytes that the last piece holds of the current leading value.
	valueSize int64

	rows, bytes int64
}

// NewDrawer starts from the index's current layout.
func NewDrawer(ix *schema.Index, old *Layout) *Drawer {
	return &Drawer{index: ix, old: old, target: targetOf(old), open: -1}
}

func targetOf(l *Layout) int64 { return max(targetSize, 2*l.Bytes(0, l.Len())/maxSets) }

// Measure says that the rows of set i follow. Positions must rise.
func (d *Drawer) Measure(i int) {
	d.close()
	d.keepUntil(i)

	d.open = i
	d.next = i + 1
	d.pieces = []cut{{start: d.old.cut(i).start}}
	d.previous = nil
	d.valueSize = 0
}

func (d *Drawer) keepUntil(i int) {
	for ; d.next < i; d.next++ {
		d.cuts = append(d.cuts, d.old.cut(d.next))
		d.mergeable = false
	}
}

// Add takes the open set's next row.
func (d *Drawer) Add(e schema.Entry) {
	shared := commonPrefix(d.previous, e.Key)
	newValue := shared <= keycodec.Length(e.Key[1:], d.index.Columns[0].Descending)
	if newValue || !d.index.Granularity.Auto() {
		d.valueSize = 0
	}

	// Cuts fall between values, so that a query for one value reads one set, unless the value is huge.
	mayCut := d.valueSize == 0 || d.valueSize >= max(pieceSize, d.target)
	piece := &d.pieces[len(d.pieces)-1]
	if piece.size >= d.target && shared < maxBoundary && mayCut {
		// The shortest key above the previous entry never falls inside a new value's range.
		d.pieces = append(d.pieces, cut{start: bytes.Clone(e.Key[:shared+1])})
		d.valueSize = 0
		d.thin()
		piece = &d.pieces[len(d.pieces)-1]
	}

	size := int64(sets.EntrySize(e))
	piece.size += size
	d.valueSize += size
	d.rows++
	d.bytes += size
	d.previous = e.Key
}

// thin halves the number of pieces once there are too many.
func (d *Drawer) thin() {
	if len(d.pieces) <= maxSets {
		return
	}

	d.target *= 2
	kept := d.pieces[:0]
	for i, piece := range d.pieces {
		if i%2 == 0 {
			kept = append(kept, piece)
		} else {
			kept[len(kept)-1].size += piece.size
		}
	}
	d.pieces = kept
}

// close splits the open set, merges it into the one before, or keeps it.
func (d *Drawer) close() {
	if d.open < 0 {
		return
	}

	whole := d.old.cut(d.open)
	whole.size = 0
	largest := int64(0)
	for _, piece := range d.pieces {
		whole.size += piece.size
		largest = max(largest, piece.size)
	}

	last := len(d.cuts) - 1
	switch {
	case whole.size > slack*d.target && largest <= whole.size*3/4:
		d.cuts = append(d.cuts, d.pieces...)
	case d.mergeable && d.cuts[last].size+whole.size <= d.target:
		d.cuts[last].born = 0 // another range needs another name
		d.cuts[last].size += whole.size
	default:
		d.cuts = append(d.cuts, whole)
	}

	d.open = -1
	d.mergeable = true
}

// Finish returns the new layout, its reference without an ID, and whether any
// boundary moved.
func (d *Drawer) Finish() (next *Layout, ref schema.LayoutRef, changed bool) {
	d.close()
	d.keepUntil(d.old.Len())

	// A set whose boundaries did not move keeps its birth, and so its name and its heat.
	ref = d.index.Layout
	ref.Generation++
	for i := range d.cuts {
		if d.cuts[i].born == 0 {
			d.cuts[i].born = ref.Generation
			changed = true
		}
	}

	next = newLayout(d.index, d.cuts)
	if d.index.Granularity.Auto() {
		// If only empty sets were measured, entries are taken to be as large as before.
		rows, size := d.rows, d.bytes
		if rows == 0 {
			rows, size = ref.Rows, ref.Bytes
		}

		ref.Bytes = next.Bytes(0, next.Len())
		ref.Sets = int64(next.Len())
		ref.Rows = int64(float64(ref.Bytes) * float64(rows) / float64(max(size, 1)))
	}
	return next, ref, changed
}

// Fit says how a set's size compares with what its layout aims at.
type Fit int

// The fits.
const (
	Fits Fit = iota
	TooSmall
	TooLarge
)

// Judge says whether repartitioning would split set i, or might merge it.
func (l *Layout) Judge(ix *schema.Index, i int, block sets.Packed) Fit {
	target := targetOf(l)
	switch size := int64(len(block)); {
	case block.Oversized():
		return TooLarge
	case size < target/slack && l.Len() > 1:
		return TooSmall
	case size <= slack*target || size <= l.Bytes(i, i+1)*5/4:
		return Fits
	}

	// A large set may have nowhere to be cut, which only a trial shows.
	d := &Drawer{index: ix, old: l, target: target, open: -1, next: i}
	d.Measure(i)
	for _, e := range block.Entries() {
		d.Add(e)
	}
	d.close()

	if len(d.cuts) > 1 {
		return TooLarge
	}
	return Fits
}

func commonPrefix(a, b []byte) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
