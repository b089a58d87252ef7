package display

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// IsControl reports whether a terminal would obey r instead of showing it: C0,
// DEL, C1, the line separators and the overrides of text direction.
func IsControl(r rune) bool {
	return r < 0x20 || (r >= 0x7f && r <= 0x9f) || (r >= 0x2028 && r <= 0x202e) || (r >= 0x2066 && r <= 0x2069)
}

// Line spells out the control characters and invalid bytes of s, as in \x1b.
func Line(s string) string { return Escape(s, "") }

// Lines is Line for text whose line breaks and tabs are its layout.
func Lines(s string) string { return Escape(s, "\n\t") }

// Escape is Line that leaves the characters of keep alone, though a carriage return only
// before a line feed: by itself it would let text overwrite its own line.
func Escape(s, keep string) string {
	var out strings.Builder
	copied := 0
	for i := 0; i < len(s); {
		if c := s[i]; c >= 0x20 && c < 0x7f {
			i++
			continue
		}

		r, size := utf8.DecodeRuneInString(s[i:])
		invalid := r == utf8.RuneError && size == 1
		kept := strings.ContainsRune(keep, r) && (r != '\r' || strings.HasPrefix(s[i:], "\r\n"))
		if invalid || (IsControl(r) && !kept) {
			out.WriteString(s[copied:i])
			out.WriteString(spell(s[i], r, size))
			copied = i + size
		}
		i += size
	}

	if copied == 0 {
		return s
	}
	out.WriteString(s[copied:])
	return out.String()
}

func spell(first byte, r rune, size int) string {
	switch {
	case r == '\n':
		return `\n`
	case r == '\r':
		return `\r`
	case r == '\t':
		return `\t`
	case size == 1:
		return fmt.Sprintf(`\x%02x`, first)
	}

	return fmt.Sprintf(`\u%04x`, r)
}
