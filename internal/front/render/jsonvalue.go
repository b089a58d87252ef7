package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/value"
)

func appendRow(dst []byte, values []value.Value) []byte {
	dst = append(dst, '[')
	for i, v := range values {
		if i > 0 {
			dst = append(dst, ',')
		}

		switch v.Type() {
		case value.Null:
			dst = append(dst, "null"...)
		case value.Text:
			dst = appendString(dst, v.Text())
		case value.Integer:
			dst = strconv.AppendInt(dst, v.Int(), 10)
		case value.Float:
			dst = appendFloat(dst, v)
		case value.Boolean:
			dst = v.AppendText(dst)
		case value.Blob, value.Timestamp:
			dst = append(v.AppendText(append(dst, '"')), '"')
		}
	}

	return append(dst, ']')
}

// appendFloat always writes a point or an exponent, so that readers keep the
// type. JSON has no infinity, but most read 1e999 as one.
func appendFloat(dst []byte, v value.Value) []byte {
	switch {
	case math.IsInf(v.Float(), 1):
		return append(dst, "1e999"...)
	case math.IsInf(v.Float(), -1):
		return append(dst, "-1e999"...)
	}

	start := len(dst)
	if dst = v.AppendText(dst); !bytes.ContainsAny(dst[start:], ".e") {
		dst = append(dst, ".0"...)
	}
	return dst
}

func appendStrings(dst []byte, texts []string) []byte {
	dst = append(dst, '[')
	for i, text := range texts {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendString(dst, text)
	}
	return append(dst, ']')
}

// appendString writes U+FFFD for each byte that is not UTF-8.
func appendString(dst []byte, s string) []byte {
	dst = append(dst, '"')
	for {
		plain := plainPrefix(s)
		dst = append(dst, s[:plain]...)
		if plain == len(s) {
			return append(dst, '"')
		}

		r, size := utf8.DecodeRuneInString(s[plain:])
		s = s[plain+size:]
		switch r {
		case '"', '\\':
			dst = append(dst, '\\', byte(r))
		case '\n':
			dst = append(dst, `\n`...)
		case '\t':
			dst = append(dst, `\t`...)
		default:
			dst = appendRune(dst, r)
		}
	}
}

func appendRune(dst []byte, r rune) []byte {
	if display.IsControl(r) {
		return fmt.Appendf(dst, `\u%04x`, r)
	}
	return utf8.AppendRune(dst, r)
}

// plainPrefix counts the leading bytes that are printable ASCII and need no
// escape. It is most of the cost of printing, so it tests eight at a time.
func plainPrefix(s string) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	i := 0
	for ; i+8 <= len(s); i += 8 {
		b := s[i : i+8]
		word := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		// The terms set a top bit for: not ASCII, DEL, below a space, a quote, a backslash.
		if (word|(word+ones)|(word-ones*' ')|((word^ones*'"')-ones)|((word^ones*'\\')-ones))&tops != 0 {
			break
		}
	}

	for i < len(s) && s[i] >= ' ' && s[i] < 0x7f && s[i] != '"' && s[i] != '\\' {
		i++
	}
	return i
}

// Document writes v as one line of JSON that is safe to show on a terminal.
func Document[T any](out io.Writer, v T) error {
	encoded, err := json.Marshal(v)
	if err != nil {
		return err
	}

	line := make([]byte, 0, len(encoded)+1)
	for _, r := range string(encoded) {
		line = appendRune(line, r)
	}
	_, err = out.Write(append(line, '\n'))
	return err
}
