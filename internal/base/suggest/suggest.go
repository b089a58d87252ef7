// Package suggest words the error for a name that does not exist. A message
// stays short however long the name or the list of known names is.
package suggest

import (
	"errors"
	"fmt"
	"strings"
)

const (
	mostListed = 8
	mostRunes  = 64
)

// Unknown returns an error such as
//
//	unknown column "agee" in people; did you mean "age"?
//
// where may be empty. With no known name near, the error lists a few.
func Unknown(kind, name, where string, known []string) error {
	message := "unknown " + kind + " " + quote(name)
	if where != "" {
		message += " in " + where
	}

	if near, ok := Nearest(name, known); ok {
		return fmt.Errorf("%s; did you mean %s?", message, quote(near)) //nolint:staticcheck // It is a question.
	}
	if len(known) == 0 {
		return errors.New(message)
	}

	listed := make([]string, min(len(known), mostListed))
	for i := range listed {
		listed[i] = quote(known[i])
	}

	message += "; choose from " + strings.Join(listed, ", ")
	if more := len(known) - len(listed); more > 0 {
		message += fmt.Sprintf(" and %d more", more)
	}
	return errors.New(message)
}

// Nearest returns the known name that name is most likely a slip for, ignoring
// case: one a few edits away, or else one that it begins or that begins it.
func Nearest(name string, known []string) (string, bool) {
	typed := fold(name)
	allowed := max(1, len(typed)/3)

	best := ""
	least := allowed + 2
	for _, candidate := range known {
		other := fold(candidate)
		edits := distance(typed, other)
		shared := min(len(typed), len(other))
		if edits > allowed || edits >= max(len(typed), len(other)) {
			// A name that begins the other ranks behind every slip.
			if shared < 3 || string(typed[:shared]) != string(other[:shared]) {
				continue
			}
			edits = allowed + 1
		}

		if edits < least {
			best, least = candidate, edits
		}
	}

	return best, best != ""
}

func quote(name string) string {
	if cut := head(name); len(cut) < len(name) {
		return fmt.Sprintf("%q...", cut)
	}
	return fmt.Sprintf("%q", name)
}

func head(name string) string {
	count := 0
	for at := range name {
		count++
		if count > mostRunes {
			return name[:at]
		}
	}
	return name
}

func fold(name string) []rune { return []rune(strings.ToLower(head(name))) }

// distance counts insertions, deletions, replacements and swaps of neighbours.
func distance(a, b []rune) int {
	var older, old, row [mostRunes + 1]int
	for j := range len(b) + 1 {
		row[j] = j
	}

	for i := 1; i <= len(a); i++ {
		older, old = old, row
		row[0] = i
		for j := 1; j <= len(b); j++ {
			replace := old[j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			row[j] = min(replace, old[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}

	return row[len(b)]
}
