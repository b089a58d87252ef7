package pebblestore

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// Pebble writes its logs and manifests as blocks of checksummed chunks. Its own
// reader takes a chunk that it cannot read for the end of the file, and does not
// say where that was, so they are walked here.
const (
	blockSize = 32 << 10

	// A header is a checksum, a length and a type. A log's has the log's number too.
	typeOffset     = 6
	manifestHeader = 7
	logHeader      = 11

	// The types follow each other: a whole record, then a first, middle and last part.
	manifestWhole = 1
	logWhole      = 5
	chunkTypes    = 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// chunkFile is the contents of a log or a manifest.
type chunkFile struct {
	data   []byte
	header int
	whole  byte
	// number is nil for a manifest. It tells a log's chunks from those that a
	// recycled file held before.
	number []byte
	// trailer ends a log that was closed.
	trailer []byte
}

func manifestChunks(data []byte) chunkFile {
	return chunkFile{data: data, header: manifestHeader, whole: manifestWhole}
}

func logChunks(data []byte, number uint64) chunkFile {
	return chunkFile{
		data: data, header: logHeader, whole: logWhole,
		number:  binary.LittleEndian.AppendUint32(nil, uint32(number)),
		trailer: binary.LittleEndian.AppendUint32([]byte{typeOffset: logWhole}, uint32(number)+1),
	}
}

// chunkAt returns the end of the intact chunk that begins at an offset, or 0.
func (f chunkFile) chunkAt(at int) int {
	rest := f.data[at:]
	if len(rest) < f.header || rest[typeOffset]-f.whole >= chunkTypes || !bytes.HasPrefix(rest[manifestHeader:], f.number) {
		return 0
	}

	size := f.header + int(binary.LittleEndian.Uint16(rest[4:]))
	if size > min(len(rest), blockSize-at%blockSize) {
		return 0
	}

	// The format stores its checksums rotated and offset.
	sum := crc32.Checksum(rest[typeOffset:size], castagnoli)
	if binary.LittleEndian.Uint32(rest) != (sum>>15|sum<<17)+0xa282ead8 {
		return 0
	}
	return at + size
}

func (f chunkFile) trailerAt(at int) bool {
	return f.trailer != nil && bytes.HasPrefix(f.data[at:], f.trailer)
}

// walk visits the intact chunks from the start of the file. It returns the length
// that they cover, and whether a trailer ends it.
func (f chunkFile) walk(visit func(payload []byte, endsRecord bool)) (intact int, closed bool) {
	for {
		// The end of a block is left zero if no header fits there.
		if left := blockSize - intact%blockSize; left < f.header {
			if !bytes.HasPrefix(f.data[intact:], make([]byte, left)) {
				return intact, false
			}
			intact += left
		}

		if f.trailerAt(intact) {
			return intact + len(f.trailer), true
		}
		end := f.chunkAt(intact)
		if end == 0 {
			return intact, false
		}

		part := f.data[intact+typeOffset] - f.whole
		visit(f.data[intact+f.header:end], part == 0 || part == chunkTypes-1)
		intact = end
	}
}

// resumesAfter reports whether a chunk or the trailer is intact beyond an offset.
func (f chunkFile) resumesAfter(offset int) bool {
	for at := offset + 1; at < len(f.data); at++ {
		if f.chunkAt(at) != 0 || f.trailerAt(at) {
			return true
		}
	}
	return false
}

// firstLogOf returns the oldest log still needed after a manifest's record, or 0 if
// the record does not say. Only the comparer's name can come before it.
func firstLogOf(record []byte) uint64 {
	const comparerTag, logTag = 1, 2
	if len(record) > 1 && record[0] == comparerTag {
		record = record[min(2+int(record[1]), len(record)):]
	}
	if len(record) == 0 || record[0] != logTag {
		return 0
	}

	number, _ := binary.Uvarint(record[1:])
	return number
}
