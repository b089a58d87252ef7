package wire

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
)

// CellType tells a put from the kinds of tombstone.
type CellType byte

// The types of cell.
const (
	Put                 CellType = 4
	DeleteVersion       CellType = 8
	DeleteFamilyVersion CellType = 10
	DeleteColumn        CellType = 12
	DeleteFamily        CellType = 14
)

const (
	// keyOverhead is the row's and family's lengths, the timestamp and the type.
	keyOverhead = 2 + 1 + 8 + 1
	// MinCellSize is what a cell takes in a block besides its row, family,
	// qualifier and value.
	MinCellSize = 4 + 4 + 4 + keyOverhead
	// MaxFamilySize is the longest family name.
	MaxFamilySize = math.MaxInt8

	ttlTag = 8
)

// AppendCell adds a cell, without its TTL, to a block. The row and the family
// must be within store.MaxKeySize and MaxFamilySize.
func AppendCell(block, row []byte, kind CellType, cell *store.Cell) []byte {
	keySize := keyOverhead + len(row) + len(cell.Family) + len(cell.Qualifier)
	block = binary.BigEndian.AppendUint32(block, uint32(8+keySize+len(cell.Value)))
	block = binary.BigEndian.AppendUint32(block, uint32(keySize))
	block = binary.BigEndian.AppendUint32(block, uint32(len(cell.Value)))
	block = append(binary.BigEndian.AppendUint16(block, uint16(len(row))), row...)
	block = append(append(block, byte(len(cell.Family))), cell.Family...)
	block = append(block, cell.Qualifier...)
	block = append(binary.BigEndian.AppendUint64(block, uint64(cell.Timestamp)), byte(kind))
	return append(block, cell.Value...)
}

// Block is the unread part of a cell block, with or without tags.
type Block []byte

// Next decodes a cell into *cell. Having none left is ErrMalformed too, since
// a message always says how many to take.
func (b *Block) Next(cell *store.Cell) (row []byte, kind CellType, err error) {
	data := *b
	if len(data) < MinCellSize {
		return nil, 0, ErrMalformed
	}

	end := 4 + uint64(binary.BigEndian.Uint32(data))
	keyEnd := 12 + uint64(binary.BigEndian.Uint32(data[4:]))
	valueEnd := keyEnd + uint64(binary.BigEndian.Uint32(data[8:]))
	rowEnd := 14 + uint64(binary.BigEndian.Uint16(data[12:]))
	if end > uint64(len(data)) || valueEnd > end || rowEnd+10 > keyEnd {
		return nil, 0, ErrMalformed
	}

	familyEnd := rowEnd + 1 + uint64(data[rowEnd])
	qualifierEnd := keyEnd - 9
	if familyEnd > qualifierEnd {
		return nil, 0, ErrMalformed
	}

	cell.Family = data[rowEnd+1 : familyEnd : familyEnd]
	cell.Qualifier = data[familyEnd:qualifierEnd:qualifierEnd]
	cell.Timestamp = int64(binary.BigEndian.Uint64(data[qualifierEnd:]))
	cell.Value = data[keyEnd:valueEnd:valueEnd]
	cell.TTL = 0
	if valueEnd+2 < end {
		cell.TTL = findTTL(data[valueEnd+2 : end])
	}
	*b = data[end:]
	return data[14:rowEnd:rowEnd], CellType(data[keyEnd-1]), nil
}

// Cell decodes a cell that travels inside a message.
func (d *Decoder) Cell(message []byte, cell *store.Cell) (row []byte) {
	*cell = store.Cell{}
	for f := range d.Fields(message) {
		switch f.Num {
		case pb.CellRow:
			row = f.Bytes
		case pb.CellFamily:
			cell.Family = f.Bytes
		case pb.CellQualifier:
			cell.Qualifier = f.Bytes
		case pb.CellTimestamp:
			cell.Timestamp = int64(f.Uint)
		case pb.CellValue:
			cell.Value = f.Bytes
		case pb.CellTags:
			cell.TTL = findTTL(f.Bytes)
		}
	}

	return row
}

// findTTL searches tags, each a 16-bit length, a type and a value.
func findTTL(tags []byte) time.Duration {
	const longest = math.MaxInt64 / int64(time.Millisecond)
	for len(tags) > 2 {
		size := int(binary.BigEndian.Uint16(tags))
		tags = tags[2:]
		if size > len(tags) {
			break
		}

		if size == 9 && tags[0] == ttlTag {
			// Zero would read as no TTL, though such a cell expires at once.
			millis := max(1, min(int64(binary.BigEndian.Uint64(tags[1:])), longest))
			return time.Duration(millis) * time.Millisecond
		}
		tags = tags[size:]
	}

	return 0
}
