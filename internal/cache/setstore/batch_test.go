package setstore

import (
	"reflect"
	"testing"

	"github.com/hibase-db/hibase/internal/data/sets"
)

func TestOnlyAWholeReplyIsSplit(t *testing.T) {
	const reply = "*4\r\n$0\r\n\r\n$-1\r\n$5\r\n$-1\r\n\r\n$-1\r\n"
	values, err := splitValues([]byte(reply), 4)
	if want := []sets.Packed{{}, nil, sets.Packed("$-1\r\n"), nil}; err != nil || !reflect.DeepEqual(values, want) {
		t.Fatalf("got %q and %v, want %q", values, err, want)
	}
	if cap(values[2]) != len(values[2]) {
		t.Error("appending to a value would overwrite the next")
	}

	for end := range len(reply) {
		if values, err := splitValues([]byte(reply[:end]), 4); err == nil {
			t.Errorf("%q gave %q", reply[:end], values)
		}
	}
	for _, other := range []string{"+OK\r\n", "*-1\r\n", "*2\r\n$-1\r\n$-1\r\n", "*1\r\n:1\r\n", "*1\r\n$\r\n\r\n", "*1\r\n$-2\r\n", "*1\r\n$99999999999999999999\r\n"} {
		if values, err := splitValues([]byte(other), 1); err == nil {
			t.Errorf("%q gave %q", other, values)
		}
	}

	if _, err := splitValues([]byte("-NOPERM no access\r\n"), 1); err == nil || err.Error() != "NOPERM no access" {
		t.Errorf("a refusal gave %v", err)
	}
}
