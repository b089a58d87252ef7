package render

import (
	"io"
	"math"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/value"
)

// CSV prints a header and rows as in RFC 4180. NULL is an empty field, and
// empty text is "".
type CSV struct {
	Out io.Writer
	// Raw keeps text exact. Otherwise control characters are spelled out, and
	// an apostrophe goes before what a spreadsheet would run as a formula.
	Raw bool
	// Altered counts the fields that were not written exactly.
	Altered int64

	buf []byte
}

// Print writes a result's rows; a statement without a result set prints nothing.
func (c *CSV) Print(result Result) error {
	columns := result.Columns()
	if columns == nil {
		return result.Err()
	}

	header := make([]value.Value, len(columns))
	for i, name := range columns {
		header[i] = value.NewText(name)
	}
	c.row(header)

	for result.Next() {
		c.row(result.Values())
		if len(c.buf) >= Chunk {
			if err := c.write(); err != nil {
				return err
			}
		}
	}

	if err := c.write(); err != nil {
		return err
	}
	return result.Err()
}

func (c *CSV) write() error {
	_, err := c.Out.Write(c.buf)
	c.buf = c.buf[:0]
	return err
}

func (c *CSV) row(values []value.Value) {
	for i, v := range values {
		if i > 0 {
			c.buf = append(c.buf, ',')
		}

		switch {
		case v.IsNull():
		case v.Type() == value.Text, v.Type() == value.Blob && v.Text() == "":
			c.text(v.Text())
		case v.Type() == value.Float && math.IsInf(v.Float(), 0):
			c.text(v.String()) // its sign would start a formula
		default:
			c.buf = v.AppendText(c.buf)
		}
	}

	c.buf = append(c.buf, '\n')
}

func (c *CSV) text(exact string) {
	text := exact
	if !c.Raw {
		if text = display.Escape(exact, "\r\n\t"); formula(text) {
			text = "'" + text
		}
		if text != exact {
			c.Altered++
		}
	}

	// Some spreadsheets split at semicolons and tabs too.
	if text != "" && !strings.ContainsAny(text, "\",;\t\r\n") && text[0] != ' ' && text[len(text)-1] != ' ' {
		c.buf = append(c.buf, text...)
		return
	}

	c.buf = append(c.buf, '"')
	c.buf = append(c.buf, strings.ReplaceAll(text, `"`, `""`)...)
	c.buf = append(c.buf, '"')
}

var negativeNumber = regexp.MustCompile(`^-\d+(\.\d+)?([eE][-+]?\d+)?$`)

// formula reports whether a spreadsheet might evaluate the text.
func formula(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, unicode.IsSpace))
	return strings.ContainsRune("=+-@＝＋－＠", first) && !negativeNumber.MatchString(text)
}
