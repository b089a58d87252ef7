package tabular

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// errNotUTF8 ends a survey that took the file for UTF-8 without being told so.
var errNotUTF8 = errors.New("not UTF-8")

// textEncoding is zero while UTF-8 is only presumed.
type textEncoding struct {
	name  string
	codec encoding.Encoding // nil for UTF-8
	// legacy encodings cannot write U+FFFD, so it marks bytes that they lack.
	legacy bool
}

var (
	plainUTF8   = textEncoding{name: "UTF-8"}
	utf16LE     = textEncoding{name: "UTF-16", codec: utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)}
	utf16BE     = textEncoding{name: "UTF-16", codec: utf.UTF16(utf.BigEndian, utf.IgnoreBOM)}
	windows1252 = textEncoding{name: "Windows-1252", codec: charmap.Windows1252, legacy: true}

	marks = []struct {
		mark     string
		encoding textEncoding
	}{
		{byteOrderMark, plainUTF8},
		{"\xff\xfe\x00\x00", textEncoding{name: "UTF-32", codec: utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}},
		{"\x00\x00\xfe\xff", textEncoding{name: "UTF-32", codec: utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)}},
		{"\xff\xfe", utf16LE},
		{"\xfe\xff", utf16BE},
	}
)

func encodingNamed(name string) (textEncoding, error) {
	if name == "" {
		return textEncoding{}, nil
	}

	codec, err := htmlindex.Get(name)
	if err != nil {
		codec, err = ianaindex.IANA.Encoding(name)
	}

	switch {
	case err != nil || codec == nil || codec == encoding.Replacement:
		return textEncoding{}, badOption("--encoding", name, "a name such as utf-8, utf-16le, windows-1252, windows-1251, shift_jis or gbk")
	case codec == utf.UTF8:
		return plainUTF8, nil
	}
	return textEncoding{name: name, codec: codec, legacy: !strings.HasPrefix(strings.ToLower(name), "utf")}, nil
}

// valid checks text that has been through the decoder.
func (e *textEncoding) valid(text string) bool {
	if e.legacy {
		return !strings.Contains(text, "\ufffd")
	}
	return utf8.ValidString(text)
}

// detectEncoding goes by the file's first bytes. A mark outranks the option.
func (f *File) detectEncoding(ctx context.Context) error {
	r, err := f.source.open(ctx, nil)
	if err != nil {
		return err
	}

	buffer := make([]byte, 1024)
	n, _, err := fill(r, buffer)
	head := string(buffer[:n])
	if err := errors.Join(err, refuseOtherFormat(head)); err != nil {
		return err
	}

	for _, m := range marks {
		if strings.HasPrefix(head, m.mark) {
			f.encoding = m.encoding
			return nil
		}
	}

	f.encoding = f.options.encoding
	if f.encoding.name == "" {
		f.encoding, err = unmarkedEncoding(head)
	}
	return err
}

// unmarkedEncoding knows UTF-16 by the zero half of each ASCII character.
func unmarkedEncoding(head string) (textEncoding, error) {
	var zeros [2]int
	for i := range len(head) {
		if head[i] == 0 {
			zeros[i%2]++
		}
	}

	switch many := len(head) / 5; {
	case zeros[1] > many && zeros[0]*8 < zeros[1]:
		return utf16LE, nil
	case zeros[0] > many && zeros[1]*8 < zeros[0]:
		return utf16BE, nil
	}

	if i := strings.IndexAny(head, "\x00\r\n"); i >= 0 && head[i] == 0 {
		return textEncoding{}, errors.New("its first line holds a NUL byte, so it does not look like text; if it is, name its --encoding")
	}
	return textEncoding{}, nil
}

// guessEncoding decides on a file that is not all UTF-8: it is UTF-8 with some
// bad rows, or it reads as a Western language in Windows-1252, or it is unknown.
func (f *File) guessEncoding(ctx context.Context) error {
	r, err := f.source.open(ctx, f.options.Progress)
	if err != nil {
		return err
	}

	c, err := takeCensus(bufio.NewReaderSize(r, chunkSize))
	switch {
	case err != nil:
		return err
	case c.sequences >= c.strays:
		f.encoding = plainUTF8
	case c.sequences*100 < c.strays && c.odd*50 < c.strays:
		f.encoding = windows1252
		f.note("the file is not UTF-8 and is read as Windows-1252; if its letters come out wrong, name its --encoding")
	default:
		return fmt.Errorf("line %d is not UTF-8, and the file's encoding cannot be told; "+
			"name it with --encoding, such as windows-1252, windows-1250, windows-1251, shift_jis or gbk", c.firstLine)
	}

	return nil
}

// census counts a file's bytes beyond ASCII.
type census struct {
	sequences int64 // valid in UTF-8
	strays    int64 // not valid in UTF-8
	odd       int64 // strays that would be out of place in Windows-1252
	firstLine int64 // of a stray
}

func takeCensus(r *bufio.Reader) (c census, err error) {
	previous := '\n'
	line := int64(1)
	run := 0
	for {
		char, size, err := r.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return c, nil
		case err != nil:
			return c, err
		case char == '\r', char == '\n' && previous != '\r':
			line++
			run = 0
		case char < utf8.RuneSelf:
			run = 0
		case size > 1:
			c.sequences++
		default:
			// A stray byte. Western text seldom has four accented letters in a row.
			_ = r.UnreadRune() // cannot fail after ReadRune
			b, _ := r.ReadByte()
			next, _ := r.Peek(1) // an error comes up again in ReadRune
			char = charmap.Windows1252.DecodeByte(b)
			run++
			if run > 3 || oddInWestern(previous, char, len(next) > 0 && unicode.IsLetter(rune(next[0]))) {
				c.odd++
			}

			c.strays++
			if c.strays == 1 {
				c.firstLine = line
			}
		}
		previous = char
	}
}

// oddInWestern spots what other code pages' letters look like in Windows-1252.
func oddInWestern(previous, char rune, beforeLetter bool) bool {
	afterLetter := unicode.IsLetter(previous)
	switch {
	case strings.ContainsRune("\ufffd‚ƒˆ˜¤¦¨¬¯¸", char):
		return true
	case strings.ContainsRune("£¥±¹³¼½¾¢§¶÷†‡‰", char):
		return beforeLetter || (afterLetter && char != '³')
	case strings.ContainsRune("¿¡", char):
		return afterLetter
	}

	return unicode.IsUpper(char) && unicode.IsLower(previous)
}
