package tabular

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

// traits says what a text could be. With none, it can only be TEXT.
type traits uint32

const (
	pointInteger traits = 1 << iota // if the decimal mark is a point
	pointFloat
	commaInteger // if it is a comma
	commaFloat
	dayFirstTime
	monthFirstTime
	isBoolean
	isBlob

	twoReadings     // the decimal mark, or the date order, changes its value
	commaFraction   // it could have a decimal comma
	accounting      // it is negative as (1) or 1-
	changesAsNumber // it has leading zeros, say, or too many digits
	shortYear       // it would be a date, given its century
	inJSONString
	weakTrue // these four are for words other than true and false
	weakFalse
	yesOrNo
	tOrF
	onRequest // a spelling that is BOOLEAN only if the user says so

	pointNumber = pointInteger | pointFloat
	commaNumber = commaInteger | commaFloat
	anyNumber   = pointNumber | commaNumber
	anyTime     = dayFirstTime | monthFirstTime
)

// parser reads one column's texts, which are trimmed and not empty.
type parser struct {
	decimal, order choice
	shortYears     bool
	// lenient is for a type that the user chose: 007 may then be 7.
	lenient bool
}

func (p *parser) examine(text string, kind fieldKind) (t traits) {
	if kind == jsonLiteral {
		// JSON's numbers mean the same whichever mark the column's strings use.
		t = (&parser{decimal: decimalPoint, lenient: p.lenient}).examine(text, bare)
		if t&pointInteger != 0 {
			t |= commaInteger
		}
		if t&pointFloat != 0 {
			t |= commaFloat
		}
		return t
	}

	t = p.booleanTraits(text) | p.numberTraits(text)
	if t == 0 {
		t = p.timeTraits(text)
	}
	if t != 0 && kind == jsonText {
		t |= inJSONString
	}
	return t
}

func (p *parser) parse(text string, kind fieldKind, t value.Type) (value.Value, bool) {
	switch t {
	case value.Integer, value.Float:
		if kind == jsonLiteral {
			return parseNumber(text, decimalPoint, t)
		}
		return parseNumber(text, p.decimal, t)
	case value.Timestamp:
		d, ok := scanDate(text)
		if !ok || (d.shortYear && !p.shortYears) {
			return value.Value{}, false
		}
		micros, ok := d.micros(p.order)
		return value.NewTimestamp(micros), ok
	case value.Boolean:
		truth, spelling := parseBoolean(text)
		return value.NewBool(truth), spelling != 0
	}

	return parseBlob(text)
}

// explain says why parse failed.
func (p *parser) explain(text string, t value.Type) string {
	hint := "; if it means a missing value, give it as --null"
	switch others := (&parser{lenient: true}).examine(trim(text), bare); {
	case t == value.Blob:
		hint = ", which is written in hex"
	case t == value.Timestamp && others&shortYear != 0 && !p.shortYears:
		hint = "; to read two-digit years, give --date-order"
	case t == value.Timestamp && others&anyTime != 0:
		hint = " with the day and month in the column's order; see --date-order"
	case t == value.Timestamp && others&anyNumber != 0:
		hint = "; if it is a spreadsheet's serial number, format the column as dates and save it again"
	case t == value.Timestamp:
		hint = ", which is a real date, and a time no finer than microseconds, such as 2026-01-31 08:00:00"
	case t == value.Integer && others&(pointInteger|commaInteger) != 0, t == value.Float && others&anyNumber != 0:
		hint = " with the column's decimal mark; see --decimal"
	case t == value.Integer && others&anyNumber != 0:
		hint = ", which is whole and has at most 64 bits"
	}

	return fmt.Sprintf("%s is no %s%s", quote(text), t, hint)
}

var booleans = []struct {
	yes, no  string
	spelling traits
}{
	{"true", "false", isBoolean},
	{"yes", "no", isBoolean | yesOrNo},
	{"y", "n", isBoolean | yesOrNo},
	{"t", "f", isBoolean | tOrF},
	{"1", "0", onRequest},
	{"on", "off", onRequest},
}

func parseBoolean(text string) (truth bool, spelling traits) {
	if len(text) <= len("false") {
		for _, b := range booleans {
			if truth = strings.EqualFold(text, b.yes); truth || strings.EqualFold(text, b.no) {
				return truth, b.spelling
			}
		}
	}
	return false, 0
}

func (p *parser) booleanTraits(text string) traits {
	if text == "" || (isDigit(text[0]) && (!p.lenient || len(text) > 1)) {
		return 0
	}

	switch truth, spelling := parseBoolean(text); {
	case spelling == isBoolean, spelling != 0 && p.lenient:
		return isBoolean
	case spelling&isBoolean == 0:
		return 0
	case truth:
		return spelling | weakTrue
	default:
		return spelling | weakFalse
	}
}

func parseBlob(text string) (value.Value, bool) {
	if strings.HasPrefix(text, "0x") || strings.HasPrefix(text, `\x`) {
		text = text[2:]
	}
	data, err := hex.DecodeString(text)
	return value.Borrow(value.Blob, data), err == nil
}
