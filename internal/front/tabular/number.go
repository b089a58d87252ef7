package tabular

import (
	"bytes"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

// A float64 keeps any decimal of this many digits.
const safeDigits = 15

// groupMarks can stand between thousands, unless they are the decimal mark.
var groupMarks = []string{",", ".", "'", " ", "\u00a0", "\u202f", "\u2009", "’"}

func isDigit(c byte) bool { return c-'0' <= 9 }

func cutDigits(text string) (digits, rest string) {
	i := 0
	for i < len(text) && isDigit(text[i]) {
		i++
	}
	return text[:i], text[i:]
}

// plainInteger is the quick way for up to safeDigits digits with no leading zero.
func plainInteger(text string) (n int64, ok bool) {
	digits := strings.TrimPrefix(text, "-")
	if digits == "" || len(digits) > safeDigits || (digits[0] == '0' && len(text) > 1) {
		return 0, false
	}

	for i := range len(digits) {
		if !isDigit(digits[i]) {
			return 0, false
		}
		n = n*10 + int64(digits[i]-'0')
	}

	if len(digits) < len(text) {
		return -n, true
	}
	return n, true
}

// numeral is a number as written.
type numeral struct {
	negative, plus, accounting bool
	whole, fraction            string // whole has its group marks
	groupMark                  string
	exponent                   int
	// fractional says that it has a decimal mark or an exponent.
	fractional bool
}

func scanNumeral(text string, decimal choice) (n numeral, ok bool) {
	mark := "."
	if decimal == decimalComma {
		mark = ","
	}

	text = n.scanWhole(n.scanSign(text), mark)
	if text, n.fractional = strings.CutPrefix(text, mark); n.fractional {
		if n.fraction, text = cutDigits(text); n.fraction == "" {
			return n, false
		}
	}
	if n.whole == "" && n.fraction == "" {
		return n, false
	}

	if len(text) > 1 && text[0]|0x20 == 'e' && n.groupMark == "" {
		exponent, err := strconv.ParseInt(text[1:], 10, 16)
		n.exponent = int(exponent)
		n.fractional = true
		return n, err == nil
	}
	return n, text == ""
}

func (n *numeral) scanSign(text string) string {
	const minusSign = "−"
	switch last := len(text) - 1; {
	case last < 1:
	case text[0] == '+':
		n.plus = true
		text = text[1:]
	case text[0] == '-':
		n.negative = true
		text = text[1:]
	case strings.HasPrefix(text, minusSign):
		n.negative = true
		text = text[len(minusSign):]
	case text[0] == '(' && text[last] == ')':
		n.negative = true
		n.accounting = true
		text = text[1:last]
	case text[last] == '-':
		n.negative = true
		n.accounting = true
		text = text[:last]
	}

	return text
}

// scanWhole takes digits, and any groups of three that follow them.
func (n *numeral) scanWhole(text, decimalMark string) (rest string) {
	n.whole, rest = cutDigits(text)
	if len(rest) < len(",000") || n.whole == "" || len(n.whole) > 3 || n.whole[0] == '0' {
		return rest
	}

	for _, mark := range groupMarks {
		for mark != decimalMark && strings.HasPrefix(rest, mark) {
			digits, after := cutDigits(rest[len(mark):])
			if len(digits) != 3 {
				break
			}
			n.groupMark, rest = mark, after
		}
		if n.groupMark != "" {
			break
		}
	}

	n.whole = text[:len(text)-len(rest)]
	return rest
}

// significand appends the digits without zeros at either end; the number's
// size is those digits times ten to the scale.
func (n *numeral) significand(dst []byte) (digits []byte, scale int) {
	for _, part := range [...]string{n.whole, n.fraction} {
		for i := range len(part) {
			if c := part[i]; isDigit(c) && (c != '0' || len(dst) > 0) {
				dst = append(dst, c)
			}
		}
	}

	if digits = bytes.TrimRight(dst, "0"); len(digits) == 0 {
		return nil, 0
	}
	return digits, n.exponent - len(n.fraction) + len(dst) - len(digits)
}

func accumulate(digits []byte) (size uint64) {
	for _, c := range digits {
		size = size*10 + uint64(c-'0')
	}
	return size
}

func (n *numeral) integer() (int64, bool) {
	digits, scale := n.significand(make([]byte, 0, 32))
	if scale < 0 || len(digits)+scale > len("9223372036854775807") {
		return 0, false
	}

	size := accumulate(digits)
	for range scale {
		size *= 10
	}
	if n.negative {
		return -int64(size), size <= 1<<63
	}
	return int64(size), size < 1<<63
}

// float returns the nearest float64, whether that prints as the same number,
// and whether the number is within a float64's range at all.
func (n *numeral) float() (f float64, exact, ok bool) {
	// Few digits and a small power of ten are both exact in a float64, so one
	// operation rounds rightly. All else goes through strconv.
	const exactPowers = 22
	digits, scale := n.significand(make([]byte, 0, 32))
	switch {
	case len(digits) > safeDigits || scale > exactPowers || scale < -exactPowers:
		var err error
		f, err = strconv.ParseFloat(string(digits)+"e"+strconv.Itoa(scale), 64)
		if err != nil || f == 0 {
			return 0, false, false
		}
		printed, _, _ := bytes.Cut(strconv.AppendFloat(make([]byte, 0, 32), f, 'e', -1, 64), []byte("e"))
		exact = printed[0] == digits[0] && bytes.Equal(printed[min(2, len(printed)):], digits[1:])
	case scale < 0:
		f = float64(accumulate(digits)) / math.Pow10(-scale)
		exact = true
	default:
		f = float64(accumulate(digits)) * math.Pow10(scale)
		exact = true
	}

	if n.negative {
		f = -f
	}
	return f, exact, true
}

// isCode spots what is written like a number but would be damaged as one: a
// postal code, a telephone number, an IP address.
func (n *numeral) isCode() bool {
	switch {
	case len(n.whole) > 1 && n.whole[0] == '0':
		return true
	case n.fractional:
		return false
	case n.groupMark == ".":
		_, err := netip.ParseAddr(n.whole)
		return err == nil || n.plus
	}

	return n.plus || n.groupMark == " "
}

func parseNumber(text string, decimal choice, t value.Type) (value.Value, bool) {
	if i, ok := plainInteger(text); ok {
		if t == value.Float {
			return value.NewFloat(float64(i)), true
		}
		return value.NewInt(i), true
	}

	n, ok := scanNumeral(text, decimal)
	if !ok {
		return value.Value{}, false
	}
	if t == value.Float {
		f, _, ok := n.float()
		return value.NewFloat(f), ok
	}
	i, ok := n.integer()
	return value.NewInt(i), ok
}

func (p *parser) numberTraits(text string) (t traits) {
	if _, ok := plainInteger(text); ok {
		return anyNumber
	}
	if p.decimal != decimalComma {
		t |= p.readingTraits(text, decimalPoint, pointInteger, pointFloat)
	}
	if p.decimal != decimalPoint {
		t |= p.readingTraits(text, decimalComma, commaInteger, commaFloat)
	}
	if t&pointNumber != 0 && t&commaNumber != 0 && strings.ContainsAny(text, ".,") {
		t |= twoReadings
	}

	return t
}

func (p *parser) readingTraits(text string, decimal choice, integer, float traits) (t traits) {
	n, ok := scanNumeral(text, decimal)
	if !ok {
		return 0
	}

	_, whole := n.integer()
	_, exact, inRange := n.float()
	if !p.lenient && (n.isCode() || (!n.fractional && !whole)) {
		return changesAsNumber
	}

	if whole && (p.lenient || !n.fractional) {
		t |= integer
	}
	if exact || (inRange && p.lenient) {
		t |= float
	}
	if n.accounting {
		t |= accounting
	}
	if decimal == decimalComma && n.fraction != "" {
		t |= commaFraction
	}

	return t
}
