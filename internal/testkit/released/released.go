// Package released gives tests what the released commit shares with other
// processes, as that commit recorded it in testdata/format-1/shared.
//
// The recordings never change. A test that fails against one has found a change
// that would break a cluster in the middle of a rolling upgrade.
package released

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
)

// File returns a recording.
func File(t testing.TB, name string) []byte {
	t.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if data, err := os.ReadFile(filepath.Join(dir, "testdata", "format-1", "shared", name)); err == nil {
			return data
		}
	}

	t.Fatalf("no testdata/format-1/shared/%s above the working directory (%v)", name, err)
	return nil
}

// Lines returns a recording in which each line is a list of quoted strings.
func Lines(t testing.TB, name string) (lines [][]string) {
	t.Helper()
	for line := range strings.Lines(string(File(t, name))) {
		var fields []string
		for rest := strings.TrimSpace(line); rest != ""; {
			quoted, err := strconv.QuotedPrefix(rest)
			if err != nil {
				t.Fatalf("%s: %v in %s", name, err, line)
			}

			field, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
			fields = append(fields, field)
			rest = strings.TrimSpace(rest[len(quoted):])
		}
		lines = append(lines, fields)
	}

	return lines
}

// ExpectJSON fails the test unless an object has every field of a recorded one,
// with its value. It may have more, which the release ignores.
func ExpectJSON(t testing.TB, written []byte, recorded string) {
	t.Helper()
	var got, want map[string]json.RawMessage
	if err := json.Unmarshal(written, &got); err != nil {
		t.Fatalf("%v in %s", err, written)
	}
	if err := json.Unmarshal([]byte(recorded), &want); err != nil || len(want) == 0 {
		t.Fatalf("%s is no object with fields (%v)", recorded, err)
	}

	for name, value := range want {
		if !reflect.DeepEqual(got[name], value) {
			t.Errorf("field %q is %s, where the release wrote %s", name, got[name], value)
		}
	}
}
