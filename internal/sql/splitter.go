package sql

import (
	"bufio"
	"errors"
	"io"
	"strings"
)

// place is what a byte of a script lies in, which decides whether a semicolon
// there ends a statement.
type place uint8

const (
	inCode place = iota
	afterDash
	afterSlash
	inLineComment
	inBlockComment
	afterCommentStar
	inText
	inQuotedName
)

var opens = [256]place{'-': afterDash, '/': afterSlash, '\'': inText, '"': inQuotedName}

func (p place) after(c byte) place {
	switch {
	case p == inCode:
		return opens[c]
	case p == afterDash && c == '-':
		return inLineComment
	case p == afterSlash && c == '*':
		return inBlockComment
	case p == afterDash || p == afterSlash:
		return opens[c]
	case p == inText && c == '\'', p == inQuotedName && c == '"', p == inLineComment && c == '\n', p == afterCommentStar && c == '/':
		return inCode
	case p == inBlockComment && c == '*':
		return afterCommentStar
	case p == afterCommentStar && c != '*':
		return inBlockComment
	}

	return p
}

// Splitter cuts a script into statements as it arrives.
type Splitter struct {
	input *bufio.Reader
	// err is what ended the input. A terminal is not read again after it.
	err error
}

// NewSplitter returns a splitter of what r yields.
func NewSplitter(r io.Reader) *Splitter {
	return &Splitter{input: bufio.NewReaderSize(r, 64<<10)}
}

// Next returns the next statement that is not empty, without its semicolon or
// the comments before it, or io.EOF. It waits for nothing after the semicolon.
// After ErrTooLong it goes on with the following statement; any other error is
// the reader's, and final.
func (s *Splitter) Next() (string, error) {
	for s.err == nil {
		text, err := s.readStatement()
		if err != nil {
			return "", err
		}
		if text = strings.TrimRight(text[skipBlank(text, 0):], " \t\r\n"); text != "" {
			return text, nil
		}
	}

	return "", s.err
}

func (s *Splitter) readStatement() (string, error) {
	var text strings.Builder
	at := inCode
	size := 0
	for ended := false; !ended && s.err == nil; {
		chunk, err := s.input.ReadSlice(';')
		for _, c := range chunk {
			at = at.after(c)
		}

		ended = err == nil && at == inCode
		if ended {
			chunk = chunk[:len(chunk)-1]
		}

		// A statement that is too long is still read to its end, to find the next.
		size += len(chunk)
		if size <= MaxStatementSize {
			text.Write(chunk)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			s.err = err
		}
	}

	switch {
	case s.err != nil && !errors.Is(s.err, io.EOF):
		return "", s.err // half a DELETE must not run
	case size > MaxStatementSize:
		return "", ErrTooLong
	}
	return text.String(), nil
}

// Complete reports whether text leaves no statement, quote or block comment
// open, so that a shell can run it. Text that is only blanks and comments is
// complete.
func Complete(text string) bool {
	at := inCode
	rest := 0
	for i := range len(text) {
		if at = at.after(text[i]); at == inCode && text[i] == ';' {
			rest = i + 1
		}
	}
	return skipBlank(text, rest) == len(text)
}
