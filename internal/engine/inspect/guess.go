package inspect

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"unicode"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

// guess is a reading of some values, and the evidence for it.
type guess struct {
	typ      value.Type
	encoding schema.Encoding
	why      string
	fits     func([]byte) bool
}

var (
	// A leading zero, as in a postal code, is not a number's.
	wholeNumber = regexp.MustCompile(`^-?(0|[1-9]\d{0,17})$`)
	decimal     = regexp.MustCompile(`^-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d{1,2})?$`)
)

// cellGuesses are tried in order; the last fits anything.
var cellGuesses = []guess{
	{value.Integer, schema.AsText, "digits", wholeNumber.Match},
	{value.Float, schema.AsText, "decimal numbers", decimal.Match},
	{value.Boolean, schema.AsText, "true or false", isBooleanWord},
	{value.Timestamp, schema.AsText, "dates", isDate},
	{value.Text, schema.AsText, "readable text", isText},
	{value.Boolean, schema.AsBool, "1 byte", isBooleanByte},
	{value.Integer, schema.AsInt16, "2 bytes", hasSize(2)},
	{value.Integer, schema.AsInt32, "4 bytes", isSmallInt32},
	{value.Float, schema.AsFloat32, "4 bytes, or else int32", isUsualFloat32},
	{value.Integer, schema.AsInt32, "4 bytes, or else float32", hasSize(4)},
	{value.Timestamp, schema.AsInt64, "8 bytes like Java's milliseconds, or else INTEGER", isRecentMillis},
	{value.Integer, schema.AsInt64, "8 bytes", isSmallInt64},
	{value.Float, schema.AsFloat64, "8 bytes, or else int64", isUsualFloat64},
	{value.Integer, schema.AsInt64, "8 bytes, or else float64", hasSize(8)},
	{value.Blob, schema.AsText, "no known encoding", func([]byte) bool { return true }},
}

// keyGuesses leave digits as text, since only text keeps every spelling apart.
var keyGuesses = []guess{
	{value.Text, schema.AsText, "readable text", isText},
	{value.Integer, schema.AsInt32, "4 bytes", hasSize(4)},
	{value.Integer, schema.AsInt64, "8 bytes", hasSize(8)},
	{value.Blob, schema.AsText, "binary; give it parts with WIDTH or TERMINATED BY", func([]byte) bool { return true }},
}

// guessCells lets one binary value in fifty be damaged. Words among numbers make
// a column text instead, which loses nothing.
func guessCells(values [][]byte) guess {
	values = slices.DeleteFunc(slices.Clone(values), func(v []byte) bool { return len(v) == 0 })
	if len(values) == 0 {
		return guess{typ: value.Text, encoding: schema.AsText, why: "always empty"}
	}
	return firstFit(cellGuesses, values, len(values)/50)
}

func firstFit(guesses []guess, values [][]byte, allowed int) (g guess) {
	for _, g = range guesses {
		misfits := 0
		example := []byte(nil)
		for _, v := range values {
			if !g.fits(v) {
				misfits++
			} else if example == nil {
				example = v
			}
		}

		if misfits > 0 && (misfits > allowed || (g.encoding == schema.AsText && !g.typ.Bytewise())) {
			continue
		}
		if example != nil {
			g.why += ", such as " + g.show(example)
		}
		if misfits > 0 {
			g.why += fmt.Sprintf("; %d did not fit", misfits)
		}
		break
	}

	return g
}

func (g guess) show(cell []byte) string {
	const longest = 24
	column := schema.Column{Type: g.typ, Encoding: g.encoding}
	switch v, _ := column.ReadCell(cell); g.typ {
	case value.Text:
		return strconv.Quote(string(head(cell, longest)))
	case value.Blob:
		return fmt.Sprintf("x'%x'", head(cell, longest/2))
	default:
		return string(v.AppendText(nil))
	}
}

// guessKey returns a part for each piece between separators, if every key has the
// same number of one.
func guessKey(keys [][]byte) (parts []guess, separator byte) {
	if len(keys) == 0 {
		return []guess{{typ: value.Text, encoding: schema.AsText, why: "no rows to go by"}}, 0
	}

	const mostParts = 8
	for _, separator := range []byte("|#,;\x00") {
		count := bytes.Count(keys[0], []byte{separator}) + 1
		pieces := make([][][]byte, min(count, mostParts))
		uneven := count == 1 || count > mostParts || slices.ContainsFunc(keys, func(key []byte) bool {
			split := bytes.Split(key, []byte{separator})
			for i := range min(len(split), len(pieces)) {
				pieces[i] = append(pieces[i], split[i])
			}
			return len(split) != count || slices.ContainsFunc(split, func(p []byte) bool { return len(p) == 0 || !isText(p) })
		})

		if !uneven {
			for _, values := range pieces {
				parts = append(parts, firstFit(keyGuesses, values, 0))
			}
			return parts, separator
		}
	}

	return []guess{firstFit(keyGuesses, keys, 0)}, 0
}

// head cuts data to about size bytes, between characters if it is text.
func head(data []byte, size int) []byte {
	for end := size; end < len(data); end++ {
		if utf8.RuneStart(data[end]) || end == size+utf8.UTFMax {
			return data[:end]
		}
	}
	return data
}

func isText(v []byte) bool {
	return utf8.Valid(v) && !bytes.ContainsFunc(v, func(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r' })
}

func isBooleanWord(v []byte) bool { return string(v) == "true" || string(v) == "false" }
func isBooleanByte(v []byte) bool { return len(v) == 1 && (v[0] <= 1 || v[0] == 0xff) }

func isDate(v []byte) bool {
	_, err := value.ParseTimestamp(string(v))
	return err == nil
}

func hasSize(size int) func([]byte) bool { return func(v []byte) bool { return len(v) == size } }

// A small integer begins with its sign, where a float of usual size has its exponent.
func isSmallInt32(v []byte) bool { return len(v) == 4 && (v[0] < 0x10 || v[0] >= 0xf0) }
func isSmallInt64(v []byte) bool { return len(v) == 8 && (v[0] < 0x10 || v[0] >= 0xf0) }

func isUsualFloat32(v []byte) bool {
	return len(v) == 4 && usual(float64(math.Float32frombits(binary.BigEndian.Uint32(v))))
}

func isUsualFloat64(v []byte) bool {
	return len(v) == 8 && usual(math.Float64frombits(binary.BigEndian.Uint64(v)))
}

func usual(f float64) bool { return f == 0 || (math.Abs(f) > 1e-9 && math.Abs(f) < 1e12) }

func isRecentMillis(v []byte) bool {
	const year2000, year2100 = 946_684_800_000, 4_102_444_800_000
	return len(v) == 8 && binary.BigEndian.Uint64(v) >= year2000 && binary.BigEndian.Uint64(v) < year2100
}
