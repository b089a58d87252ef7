package pebblestore

import (
	"bytes"
	"hash/maphash"
	"slices"
	"sync"
)

// A row that plain writes reach this often is rewritten whole, so that a read
// never has many operands to merge.
const rewriteEvery = 32

var claimSeed = maphash.MakeSeed()

// claim is one batch's hold on its rows, until the batch is committed.
type claim struct {
	keys [][]byte // sorted Pebble keys
	// exclusive is for a batch that reads the rows it writes.
	exclusive bool
	done      chan struct{}
}

// claims grants rows first come, first served, which rules out deadlock.
type claims struct {
	mu     sync.Mutex
	queue  []*claim // replaced, never changed in place
	recent [4096]struct{ hash, writes uint32 }
}

// acquire waits for earlier claims that conflict. The claim may be exclusive
// without having been asked to be.
func (c *claims) acquire(keys [][]byte, exclusive bool) *claim {
	c.mu.Lock()
	mine := &claim{keys: keys, exclusive: exclusive || c.oftenWritten(keys), done: make(chan struct{})}
	earlier := c.queue
	c.queue = append(slices.Clip(earlier), mine)
	c.mu.Unlock()

	for _, other := range earlier {
		if (mine.exclusive || other.exclusive) && slices.ContainsFunc(keys, other.holds) {
			<-other.done
		}
	}
	return mine
}

// oftenWritten counts the writes of small batches, for which reading is cheap.
func (c *claims) oftenWritten(keys [][]byte) (often bool) {
	if len(keys) > rewriteEvery {
		return false
	}

	for _, key := range keys {
		hash := uint32(maphash.Bytes(claimSeed, key))
		slot := &c.recent[hash%uint32(len(c.recent))]
		if slot.hash != hash {
			slot.hash, slot.writes = hash, 0
		}
		slot.writes++
		often = often || slot.writes%rewriteEvery == 0
	}

	return often
}

func (c *claims) release(mine *claim) {
	c.mu.Lock()
	c.queue = slices.DeleteFunc(slices.Clone(c.queue), func(other *claim) bool { return other == mine })
	c.mu.Unlock()
	close(mine.done)
}

// awaitDurable waits for the exclusive claims that a read, already made, may
// have seen: Pebble shows a batch before its sync has ended.
func (c *claims) awaitDurable(touched func(*claim) bool) {
	c.mu.Lock()
	queue := c.queue
	c.mu.Unlock()
	for _, other := range queue {
		if other.exclusive && touched(other) {
			<-other.done
		}
	}
}

func (c *claim) holds(key []byte) bool {
	_, found := slices.BinarySearchFunc(c.keys, key, bytes.Compare)
	return found
}

func (c *claim) holdsBetween(start, stop []byte) bool {
	i, _ := slices.BinarySearchFunc(c.keys, start, bytes.Compare)
	return i < len(c.keys) && bytes.Compare(c.keys[i], stop) < 0
}
