package sql

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func split(r io.Reader) (statements []string, err error) {
	for s := NewSplitter(r); ; {
		text, err := s.Next()
		if err != nil {
			return statements, err
		}
		statements = append(statements, text)
	}
}

func TestSplitter(t *testing.T) {
	long := "'" + strings.Repeat("x", 200<<10) + ";'"
	for script, want := range map[string][]string{
		" ;; -- ;\n /* ; */":        nil,
		"\ufeffa; b\r\n;c":          {"a", "b", "c"},
		`a ';''' "; """; b`:         {`a ';''' "; """`, "b"},
		"-- it's\na /* ' **/ -1; b": {"a /* ' **/ -1", "b"},
		"a -';' /';' /*/;*/; b/; c": {"a -';' /';' /*/;*/", "b/", "c"},
		"a 'open; b":                {"a 'open; b"},
		long + ";b":                 {long, "b"},
	} {
		got, err := split(iotest.OneByteReader(strings.NewReader(script)))
		if !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
			t.Errorf("%.60q: got %.60q, %v", script, got, err)
		}
	}
}

func TestHalfAStatementIsNotReturned(t *testing.T) {
	broken := errors.New("broken pipe")
	got, err := split(io.MultiReader(strings.NewReader("a; DELETE FROM t"), iotest.ErrReader(broken)))
	if !slices.Equal(got, []string{"a"}) || !errors.Is(err, broken) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestSplitterWaitsForNothingAfterASemicolon(t *testing.T) {
	rest := strings.NewReader("b")
	if text, err := NewSplitter(io.MultiReader(strings.NewReader("a;"), rest)).Next(); text != "a" || err != nil || rest.Len() == 0 {
		t.Errorf("got %q, %v, with %d bytes unread", text, err, rest.Len())
	}
}

func TestSplitterGoesOnAfterALongStatement(t *testing.T) {
	s := NewSplitter(strings.NewReader(strings.Repeat("x", MaxStatementSize+1) + ";b"))
	_, first := s.Next()
	if text, err := s.Next(); !errors.Is(first, ErrTooLong) || text != "b" || err != nil {
		t.Errorf("got %v, then %q, %v", first, text, err)
	}
}

func TestComplete(t *testing.T) {
	for text, want := range map[string]bool{"": true, "-- a": true, "a; -- b": true, "a": false, "a; b": false, "a ';": false, "a -- ;": false, "a; /* b": false} {
		if Complete(text) != want {
			t.Errorf("Complete(%q) is not %v", text, want)
		}
	}
}
