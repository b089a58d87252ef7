package tabular

import (
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/data/value"
)

// date is a date and time as written.
type date struct {
	year, month, day int
	// swappable dates have been read day first, but could have the month first.
	swappable, dotted bool
	shortYear         bool
	// sinceMidnight is in microseconds, less the zone's offset.
	sinceMidnight int64
}

// micros checks the date and converts it.
func (d date) micros(order choice) (int64, bool) {
	if d.swappable && order == monthFirst {
		d.month, d.day = d.day, d.month
	}
	t := time.Date(d.year, time.Month(d.month), d.day, 0, 0, 0, 0, time.UTC)
	micros := t.UnixMicro() + d.sinceMidnight
	exists := d.month >= 1 && d.month <= 12 && d.day >= 1 && (d.day <= 28 || t.Day() == d.day)
	return micros, exists && micros >= value.FirstMicros && micros <= value.LastMicros
}

func (p *parser) timeTraits(text string) (t traits) {
	d, ok := scanDate(text)
	if !ok {
		return 0
	}

	if _, ok := d.micros(dayFirst); ok {
		t |= dayFirstTime
	}
	if !d.swappable && t != 0 {
		t = anyTime
	}

	// No country puts the month first between points.
	if d.swappable && (!d.dotted || p.order == monthFirst || d.day == d.month) {
		if _, ok := d.micros(monthFirst); ok {
			t |= monthFirstTime
		}
	}

	switch {
	case t != 0 && d.shortYear && !p.shortYears:
		return shortYear
	case t == anyTime && d.swappable && d.day != d.month:
		return t | twoReadings
	}
	return t
}

// dateScanner consumes text; once failed, it stays so.
type dateScanner struct {
	rest   string
	failed bool
}

func scanDate(text string) (d date, ok bool) {
	if len(text) < len("1/1/26") || len(text) > 64 {
		return d, false
	}

	s := dateScanner{rest: text}
	s.skipWeekday()
	d = s.calendar()
	if s.failed {
		return d, false
	}

	if s.rest != "" {
		s.skip(",")
		s.require(s.skip("T") || s.skip(" ") || s.skip(":"))
		d.sinceMidnight = s.clock()
		d.sinceMidnight -= s.zone()
	}
	return d, !s.failed && s.rest == ""
}

func (s *dateScanner) require(condition bool) { s.failed = s.failed || !condition }

func (s *dateScanner) skip(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *dateScanner) number(fewest, most int) (n, size int) {
	for ; size < min(most, len(s.rest)) && isDigit(s.rest[size]); size++ {
		n = n*10 + int(s.rest[size]-'0')
	}
	s.require(size >= fewest)
	s.rest = s.rest[size:]
	return n, size
}

func (s *dateScanner) peekWord() string {
	i := 0
	for i < len(s.rest) && s.rest[i]|0x20-'a' < 26 {
		i++
	}
	return s.rest[:i]
}

// skipName takes an English name, or at least its first three letters.
func (s *dateScanner) skipName(name string) bool {
	word := s.peekWord()
	if len(word) < 3 || len(word) > len(name) || !strings.EqualFold(word, name[:len(word)]) {
		return false
	}
	s.skip(word)
	s.skip(".")
	return true
}

func (s *dateScanner) skipWeekday() {
	for day := time.Sunday; day <= time.Saturday && !isDigit(s.rest[0]); day++ {
		if s.skipName(day.String()) {
			s.skip(",")
			s.skip(" ")
			return
		}
	}
}

func (s *dateScanner) monthName() int {
	for month := time.January; month <= time.December; month++ {
		if s.skipName(month.String()) {
			return int(month)
		}
	}
	s.failed = true
	return 0
}

func (s *dateScanner) calendar() (d date) {
	// The month comes first, by name: Jan 2, 2026.
	if s.peekWord() != "" {
		d.month = s.monthName()
		s.require(s.skip(" "))
		d.day, _ = s.number(1, 2)
		s.skip(",")
		s.require(s.skip(" "))
		d.year, _ = s.number(4, 4)
		return d
	}

	// Otherwise one mark divides three parts, of which the first is the year or the day.
	lead, size := s.number(1, 4)
	if s.failed || size == 3 || s.rest == "" || strings.IndexByte("-/. ", s.rest[0]) < 0 {
		s.failed = true
		return d
	}

	mark := s.rest[:1]
	s.skip(mark)
	monthSize := 0
	if s.peekWord() != "" {
		d.month = s.monthName()
	} else {
		d.month, monthSize = s.number(1, 2)
		s.require(mark != " ")
	}
	s.require(s.skip(mark))

	// Between points, short parts suggest a version number such as 2026.1.2.
	version := mark == "." && monthSize == 1
	if size == 4 {
		d.year = lead
		d.day, _ = s.number(1, 2)
		s.require(!version)
		return d
	}

	d.day = lead
	d.swappable = monthSize > 0
	d.dotted = mark == "."
	d.year, d.shortYear = s.year()
	s.require(!d.shortYear || (!version && (!d.dotted || size == 2)))
	return d
}

// year reads two digits as POSIX does: 1969 to 2068.
func (s *dateScanner) year() (year int, short bool) {
	year, size := s.number(2, 4)
	s.require(size != 3)
	switch {
	case size == 4:
		return year, false
	case year >= 69:
		return 1900 + year, true
	}
	return 2000 + year, true
}

// clock returns microseconds since midnight.
func (s *dateScanner) clock() int64 {
	hour, _ := s.number(1, 2)
	s.require(s.skip(":"))
	minute, _ := s.number(2, 2)
	second, micros := 0, 0
	if s.skip(":") {
		second, _ = s.number(2, 2)
		micros = s.fraction()
	}

	_ = s.skip(" ") || s.skip("\u202f")
	if word := s.peekWord(); strings.EqualFold(word, "am") || strings.EqualFold(word, "pm") {
		s.require(hour >= 1 && hour <= 12)
		hour %= 12
		if word[0]|0x20 == 'p' {
			hour += 12
		}
		s.skip(word)
		s.skip(" ")
	}

	s.require(hour < 24 && minute < 60 && second < 60)
	return int64((hour*60+minute)*60+second)*1e6 + int64(micros)
}

// fraction leaves behind any digit that is finer than a microsecond.
func (s *dateScanner) fraction() int {
	if !s.skip(".") && !s.skip(",") {
		return 0
	}
	micros, size := s.number(1, 6)
	for range 6 - size {
		micros *= 10
	}
	s.rest = strings.TrimLeft(s.rest, "0")
	return micros
}

// zone returns the offset from UTC in microseconds.
func (s *dateScanner) zone() int64 {
	_ = s.skip("Z") || s.skip("UTC") || s.skip("GMT")
	sign := int64(1)
	if s.skip("-") {
		sign = -1
	} else if !s.skip("+") {
		return 0
	}

	hours, _ := s.number(2, 2)
	minutes := 0
	if s.skip(":") || s.rest != "" {
		minutes, _ = s.number(2, 2)
	}
	s.require(hours < 24 && minutes < 60)
	return sign * int64(hours*60+minutes) * 60e6
}
