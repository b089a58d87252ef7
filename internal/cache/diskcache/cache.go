package diskcache

import (
	"bytes"
	"container/list"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
)

const (
	readTimeout  = 100 * time.Millisecond
	closeTimeout = time.Second
	// maxReads bounds the reads in flight, those given up on included.
	maxReads = 32
	// Values wait for the disk in at most maxQueueBytes.
	maxQueueBytes = 16 << 20
	// The index takes at most 1/indexRatio of the disk's size, within these
	// limits. Past that the oldest sets are forgotten, though their bytes remain.
	indexRatio    = 16
	minIndexBytes = 1 << 20
	maxIndexBytes = 32 << 20
	// recordOverhead is the memory for one set, apart from its key.
	recordOverhead = 160
)

// File is the storage under a Cache. Reads may run alongside each other and one
// write. If it is also an io.Closer, closing the Cache closes it.
type File interface {
	io.ReaderAt
	io.WriterAt
}

// Stats describes a Cache. Sets and Bytes include values not yet written.
type Stats struct {
	Sets, Bytes  int64
	Hits, Misses int64
	Dropped      int64 // values not kept: too large, queue full or write failed
	Errors       int64 // reads and writes that failed, timed out or were damaged
}

// A record is one Put. It is live while the index points to it, and then in
// exactly one of the queue, the writer's hands and the log.
type record struct {
	key    string
	value  []byte // until written
	length int64
	offset int64
	sum    uint64
	list   *list.List
	link   *list.Element
}

func (r *record) indexCost() int64 { return int64(len(r.key)) + recordOverhead }

// Cache is a disk cache. It is safe for concurrent use.
type Cache struct {
	file       File
	size       int64
	indexLimit int64
	reads      chan struct{} // a semaphore
	wake       chan struct{} // tells the writer of work, or of Close
	stopped    chan struct{} // closed when the writer has ended

	mu         sync.Mutex
	index      map[string]*record
	indexBytes int64
	queue      list.List // records waiting for the writer, oldest first
	queueBytes int64
	log        list.List // records written, oldest first
	head       int64     // where the next value goes
	extent     int64     // the end of the furthest write that succeeded
	closed     bool
	stats      Stats
}

// New returns an empty cache that uses the first size bytes of file.
func New(file File, size int64) *Cache {
	c := &Cache{
		file:       file,
		size:       size,
		indexLimit: min(max(size/indexRatio, minIndexBytes), maxIndexBytes),
		reads:      make(chan struct{}, maxReads),
		wake:       make(chan struct{}, 1),
		stopped:    make(chan struct{}),
		index:      map[string]*record{},
	}
	go c.writeLoop()
	return c
}

// Put stores a copy of value, without waiting for the disk. The value is dropped
// if the disk is behind, or if it is over half the cache's size or 16 MiB.
func (c *Cache) Put(key string, value []byte) {
	r := &record{key: key, length: int64(len(value))}
	if r.length < maxQueueBytes {
		r.value = bytes.Clone(value)
	}

	c.mu.Lock()
	defer c.mu.Unlock()

	// Even a value that is dropped hides the one before it.
	c.forget(c.index[key])
	if c.closed || r.length > c.size/2 || c.queueBytes+r.length+r.indexCost() > maxQueueBytes || !c.makeIndexRoom(r) {
		c.stats.Dropped++
		return
	}

	c.index[key] = r
	c.indexBytes += r.indexCost()
	c.stats.Bytes += r.length
	c.queueBytes += r.length + r.indexCost()
	r.list = &c.queue
	r.link = c.queue.PushBack(r)
	c.wakeWriter()
}

func (c *Cache) makeIndexRoom(r *record) bool {
	for c.indexBytes+r.indexCost() > c.indexLimit {
		if c.log.Len() == 0 {
			return false
		}
		c.forget(oldest(&c.log))
	}
	return true
}

// oldest returns the first record of a list, or nil.
func oldest(records *list.List) *record {
	if records.Len() == 0 {
		return nil
	}
	return records.Front().Value.(*record)
}

func (c *Cache) live(r *record) bool { return r != nil && c.index[r.key] == r }

// forget makes sure that r is never served again.
func (c *Cache) forget(r *record) {
	if !c.live(r) {
		return
	}
	delete(c.index, r.key)
	c.indexBytes -= r.indexCost()
	c.stats.Bytes -= r.length
	c.unlink(r)
}

func (c *Cache) unlink(r *record) {
	if r.list == &c.queue {
		c.queueBytes -= r.length + r.indexCost()
	}
	if r.list != nil {
		r.list.Remove(r.link)
		r.list, r.link = nil, nil
	}
}

// Get returns the key's value, which the caller then owns. Damage, a failed read
// and a read that takes over 100 ms are misses.
func (c *Cache) Get(key string) ([]byte, bool) {
	c.mu.Lock()
	r := c.index[key]
	if r == nil {
		c.stats.Misses++
		c.mu.Unlock()
		return nil, false
	}

	// Until it is written, the value is in memory.
	if r.list != &c.log {
		c.stats.Hits++
		value := r.value
		c.mu.Unlock()
		return bytes.Clone(value), true
	}
	c.mu.Unlock()

	value, err := c.read(r)

	c.mu.Lock()
	defer c.mu.Unlock()

	switch {
	case !c.live(r): // removed or overwritten during the read
	case err == nil:
		c.stats.Hits++
		return value, true
	case errors.Is(err, errSlow):
		c.stats.Errors++
	default:
		c.stats.Errors++
		c.forget(r)
	}
	c.stats.Misses++
	return nil, false
}

var (
	errSlow    = errors.New("the disk is too slow")
	errDamaged = errors.New("the value on disk is damaged")
)

// read fetches a written record, whose position and checksum no longer change.
func (c *Cache) read(r *record) ([]byte, error) {
	timeout := time.NewTimer(readTimeout)
	defer timeout.Stop()

	select {
	case c.reads <- struct{}{}:
	case <-timeout.C:
		return nil, errSlow
	}

	value := make([]byte, r.length)
	intact := make(chan bool, 1)
	go func() {
		defer func() { <-c.reads }()
		n, _ := c.file.ReadAt(value, r.offset) // a full read may come with io.EOF
		intact <- n == len(value) && xxhash.Sum64(value) == r.sum
	}()

	select {
	case ok := <-intact:
		if !ok {
			return nil, errDamaged
		}
		return value, nil
	case <-timeout.C:
		return nil, errSlow
	}
}

// Remove forgets a key at once, whether its value is queued, being written or
// on the disk.
func (c *Cache) Remove(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(c.index[key])
}

// RemoveIf removes every key that matches. match must not call the cache.
func (c *Cache) RemoveIf(match func(key string) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, r := range c.index {
		if match(key) {
			c.forget(r)
		}
	}
}

// Stats returns the present contents and the counts since the start.
func (c *Cache) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats
	stats.Sets = int64(len(c.index))
	return stats
}

// Close empties the cache and closes its file. It waits up to a second for I/O
// in flight; past that it returns an error, and the file is closed when the disk
// answers. Later calls do nothing, and later Gets miss.
func (c *Cache) Close() error {
	c.mu.Lock()
	again := c.closed
	c.closed = true
	c.mu.Unlock()

	if again {
		return nil
	}

	c.RemoveIf(func(string) bool { return true })
	c.wakeWriter()

	done := make(chan error, 1)
	go func() { done <- c.closeFile() }()
	select {
	case err := <-done:
		return err
	case <-time.After(closeTimeout):
		return fmt.Errorf("close disk cache: %w", errSlow)
	}
}

func (c *Cache) closeFile() error {
	<-c.stopped

	// Holding every slot means that no read is in flight.
	for range maxReads {
		c.reads <- struct{}{}
	}
	if closer, ok := c.file.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}
