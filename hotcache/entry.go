package hotcache

// An entry is a resident set. It must stay within 64 bytes.
type entry struct {
	key        string // empty in a sampled cache, which knows only hashes
	hash       uint64
	size       int64
	heat       float64 // in units of core.weight
	prev, next *entry
	slot       int32 // index in the heap
	place      place
	pinned     bool
	note       uint16 // the caller's
}

// A place names the structure that holds an entry.
type place uint8

const (
	inPinned place = iota
	inWindow
	inDoorway
	inHeap
	inSingle
	inMulti
	inMemory
	inElected
	inDeposed
)

// A queue is a list of entries from oldest to newest that knows their size.
type queue struct {
	oldest, newest *entry
	bytes          int64
}

func (q *queue) push(e *entry) {
	e.prev = q.newest
	e.next = nil
	if q.newest != nil {
		q.newest.next = e
	} else {
		q.oldest = e
	}
	q.newest = e
	q.bytes += e.size
}

func (q *queue) remove(e *entry) {
	if e.prev != nil {
		e.prev.next = e.next
	} else {
		q.oldest = e.next
	}

	if e.next != nil {
		e.next.prev = e.prev
	} else {
		q.newest = e.prev
	}
	e.prev, e.next = nil, nil
	q.bytes -= e.size
}

func (q *queue) touch(e *entry) {
	if q.newest != e {
		q.remove(e)
		q.push(e)
	}
}

// A heap keeps the entry of lowest rank first. Ranks are stored beside the
// pointers, so that sifting reads no entry.
type heap []ranked

type ranked struct {
	rank  float64
	entry *entry
}

func (h *heap) push(e *entry, rank float64) {
	*h = append(*h, ranked{})
	h.sift(len(*h)-1, ranked{rank, e})
}

func (h *heap) remove(e *entry) {
	end := len(*h) - 1
	last := (*h)[end]
	(*h)[end] = ranked{}
	*h = (*h)[:end]
	if last.entry != e {
		h.sift(int(e.slot), last)
	}
}

// sift puts item into the hole at i, moving the hole up or down as needed.
func (h heap) sift(i int, item ranked) {
	const fanOut = 4
	for i > 0 && item.rank < h[(i-1)/fanOut].rank {
		h.set(i, h[(i-1)/fanOut])
		i = (i - 1) / fanOut
	}

	for {
		least := i
		rank := item.rank
		for child := fanOut*i + 1; child <= fanOut*i+fanOut && child < len(h); child++ {
			if h[child].rank < rank {
				least = child
				rank = h[child].rank
			}
		}

		if least == i {
			break
		}
		h.set(i, h[least])
		i = least
	}
	h.set(i, item)
}

func (h heap) set(i int, item ranked) {
	h[i] = item
	item.entry.slot = int32(i)
}
