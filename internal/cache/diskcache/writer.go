package diskcache

import "github.com/cespare/xxhash/v2"

func (c *Cache) wakeWriter() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Cache) writeLoop() {
	defer close(c.stopped)
	for {
		r, closed := c.takeNext()
		switch {
		case closed:
			return
		case r == nil:
			<-c.wake
		default:
			r.sum = xxhash.Sum64(r.value)
			n, err := c.file.WriteAt(r.value, r.offset)
			c.finish(r, err == nil && n == len(r.value))
		}
	}
}

// takeNext takes the oldest queued record, if any, and clears a place for it.
func (c *Cache) takeNext() (r *record, closed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()

	if r = oldest(&c.queue); r == nil || c.closed {
		return nil, c.closed
	}
	c.unlink(r)

	// Whatever lay there is forgotten before it is overwritten.
	if c.head+r.span() > c.size {
		c.wrap()
	}
	r.offset = c.head
	c.head += r.span()
	c.clear(r.offset, c.head)
	return r, false
}

// span gives even an empty value a byte of the log, so that offsets order records.
func (r *record) span() int64 { return max(r.length, 1) }

// clear forgets the records that start in [from, to). They can only be the
// oldest, since from is where the log's head was.
func (c *Cache) clear(from, to int64) {
	for r := oldest(&c.log); r != nil && r.offset >= from && r.offset < to; r = oldest(&c.log) {
		c.forget(r)
	}
}

func (c *Cache) wrap() {
	c.clear(c.head, c.size)
	c.head = 0
}

// finish moves a record to the log, unless it was removed while being written.
func (c *Cache) finish(r *record, written bool) {
	c.mu.Lock()
	defer c.mu.Unlock()

	switch {
	case !written:
		c.stats.Errors++
		c.stats.Dropped++
		c.forget(r)
		// A failure past all that was ever written suggests a full disk: go on in
		// the part of the file that exists. Any other may be a bad spot: skip it.
		if c.head > c.extent {
			c.wrap()
		}
		return
	case c.live(r):
		r.value = nil
		r.list = &c.log
		r.link = c.log.PushBack(r)
	}
	c.extent = max(c.extent, c.head)
}
