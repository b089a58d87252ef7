package cachesim

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func gzipped(t *testing.T, text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := io.WriteString(w, text)
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestEveryFormOfATraceGivesOneResult(t *testing.T) {
	const plain = "a\nb\na\nc\nb\nc\n"
	for name, trace := range map[string]string{
		"LF":             plain,
		"CRLF":           strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":             strings.ReplaceAll(plain, "\n", "\r"),
		"untidy":         "\n a\nb\n\na\t\nc\nb\nc",
		"UTF-8 mark":     "\ufeff" + plain,
		"UTF-16LE":       "\xff\xfe" + strings.Join(strings.Split(plain, ""), "\x00") + "\x00",
		"UTF-16BE":       "\xfe\xff\x00" + strings.Join(strings.Split(plain, ""), "\x00"),
		"gzip with mark": gzipped(t, "\ufeff"+plain),
		"Latin-1":        strings.NewReplacer("a", "\xe4", "b", "\xf6").Replace(plain),
	} {
		got, err := Replay(iotest.OneByteReader(strings.NewReader(trace)), "lru", 2)
		if want := (Result{Requests: 6, Hits: 2, Keys: 3}); err != nil || got != want {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, want)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	text := strings.NewReader
	whole := gzipped(t, strings.Repeat("key\n", 100))
	for _, c := range []struct {
		trace    io.Reader
		policy   string
		capacity int
		cause    string
	}{
		{text(""), "heat", 1, "empty"},
		{text("\ufeff \r\n\n"), "heat", 1, "empty"},
		{text(gzipped(t, "")), "heat", 1, "empty"},
		{text(whole[:len(whole)-10]), "heat", 1, "cut short"},
		{text("\x1f\x8bnot gzip at all"), "heat", 1, "invalid header"},
		{text("\x00\x00\x00\x01"), "heat", 1, "not text"},
		{text(strings.Repeat("k", maxLine+1)), "heat", 1, "longer than 1 MiB"},
		{iotest.ErrReader(errors.New("is a directory")), "heat", 1, "is a directory"},
		{text("a"), "fifo", 1, `unknown cache policy "fifo"`},
		{text("a"), "heat", 0, "at least 1"},
	} {
		if _, err := Replay(c.trace, c.policy, c.capacity); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("got %v, want an error with %q", err, c.cause)
		}
	}
}
