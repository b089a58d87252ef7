package seen

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/hibase-db/hibase/internal/base/spill"
)

const (
	hashSize    = 16
	filterWords = 3 << 20 // 24 MiB
	filterBits  = 5       // set in one word for each hash
	// mergeWidth runs of one size become one run, so a lookup reads few files.
	mergeWidth = 4
	// A run's hashes are found through at most maxBuckets offsets.
	bucketHashes = 64
	maxBuckets   = 1 << 17
	bufferSize   = 128 << 10
)

// disk holds sorted runs of hashes behind a Bloom filter.
type disk struct {
	filter []uint64
	runs   []*run // largest first
	buffer []byte
}

func newDisk() *disk { return &disk{filter: make([]uint64, filterWords)} }

func (d *disk) filterWord(h hash) (word *uint64, mask uint64) {
	for i := range filterBits {
		mask |= 1 << (h.low >> (1 + 6*i) & 63)
	}
	return &d.filter[scale(h.high, filterWords)], mask
}

// scale maps a hash's high half to 0..n-1, keeping its order.
func scale(high uint64, n int) int { return int(high >> 32 * uint64(n) >> 32) }

func (d *disk) contains(h hash) (bool, error) {
	if word, mask := d.filterWord(h); *word&mask != mask {
		return false, nil
	}

	for _, r := range d.runs {
		bucket := scale(h.high, len(r.offsets)-1)
		start, end := r.offsets[bucket], r.offsets[bucket+1]
		if int(end-start) > len(d.buffer) {
			d.buffer = make([]byte, 2*(end-start))
		}

		data := d.buffer[:end-start]
		if _, err := r.file.ReadAt(data, start); err != nil {
			return false, fmt.Errorf("read keys from a temporary file: %w", err)
		}

		for ; len(data) > 0; data = data[hashSize:] {
			if decode(data) == h {
				return true, nil
			}
		}
	}

	return false, nil
}

func decode(b []byte) hash {
	return hash{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])}
}

// add writes a run, and merges the last runs whenever mergeWidth are of one size.
func (d *disk) add(sorted []hash) error {
	r, err := writeRun(len(sorted), func() (hash, error) {
		h := sorted[0]
		sorted = sorted[1:]
		word, mask := d.filterWord(h)
		*word |= mask
		return h, nil
	})

	for err == nil {
		d.runs = append(d.runs, r)
		first := len(d.runs) - mergeWidth
		if first < 0 || d.runs[first].count > r.count {
			return nil
		}

		r, err = merge(d.runs[first:])
		closeRuns(d.runs[first:])
		d.runs = d.runs[:first]
	}

	return fmt.Errorf("write keys to a temporary file: %w", err)
}

func (d *disk) close() { closeRuns(d.runs) }

// run is a file of hashes in order of their high halves.
type run struct {
	file    *spill.File
	count   int
	offsets []int64 // where each bucket starts, then the file's size
}

func closeRuns(runs []*run) {
	for _, r := range runs {
		r.file.Discard()
	}
}

func writeRun(count int, next func() (hash, error)) (*run, error) {
	file, err := spill.Create("hibase-keys-")
	if err != nil {
		return nil, err
	}

	r := &run{file: file, count: count}
	if err := r.fill(next); err != nil {
		r.file.Discard()
		return nil, err
	}
	return r, nil
}

func (r *run) fill(next func() (hash, error)) error {
	buckets := min(r.count/bucketHashes+1, maxBuckets)
	r.offsets = make([]int64, buckets+1)
	w := bufio.NewWriterSize(r.file, bufferSize)
	var b [hashSize]byte
	for range r.count {
		h, err := next()
		if err != nil {
			return err
		}

		r.offsets[scale(h.high, buckets)+1] += hashSize
		binary.LittleEndian.PutUint64(b[:], h.high)
		binary.LittleEndian.PutUint64(b[8:], h.low)
		if _, err := w.Write(b[:]); err != nil {
			return err
		}
	}

	// The buckets' sizes add up to their offsets.
	for i := range buckets {
		r.offsets[i+1] += r.offsets[i]
	}
	return w.Flush()
}

// runReader's head is the zero hash at the end of its run.
type runReader struct {
	reader *bufio.Reader
	left   int
	head   hash
	buffer [hashSize]byte
}

func (r *runReader) advance() error {
	r.head = hash{}
	if r.left == 0 {
		return nil
	}

	_, err := io.ReadFull(r.reader, r.buffer[:])
	r.head = decode(r.buffer[:])
	r.left--
	return err
}

func merge(runs []*run) (*run, error) {
	readers := make([]runReader, len(runs))
	total := 0
	for i, r := range runs {
		section := io.NewSectionReader(r.file, 0, int64(r.count)*hashSize)
		readers[i] = runReader{reader: bufio.NewReaderSize(section, bufferSize), left: r.count}
		if err := readers[i].advance(); err != nil {
			return nil, err
		}
		total += r.count
	}

	return writeRun(total, func() (hash, error) {
		least := &readers[0]
		for i := range readers {
			if r := &readers[i]; least.head.low == 0 || (r.head.low != 0 && r.head.high < least.head.high) {
				least = r
			}
		}
		h := least.head
		return h, least.advance()
	})
}
