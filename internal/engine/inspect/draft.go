package inspect

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

func draft(spec store.TableSpec, s *sample) string {
	var text strings.Builder
	fmt.Fprintf(&text, "-- Drafted from %d sampled rows. HBase stores no types: check each guess.\n", len(s.keys))
	if s.overflowed {
		fmt.Fprintf(&text, "-- Only the first %d columns that were met are listed.\n", mostColumns)
	}

	places := s.places()
	for _, family := range spec.Families {
		if !slices.ContainsFunc(places, func(p place) bool { return p.family == family.Name }) {
			fmt.Fprintf(&text, "-- The sample has no cell of family %q.\n", family.Name)
		}
	}

	name := spec.Name[strings.IndexByte(spec.Name, ':')+1:]
	fmt.Fprintf(&text, "ATTACH TABLE %s FROM %s (\n", sql.Quote(plainName(name)), literal(spec.Name))

	lines := tabwriter.NewWriter(&text, 0, 0, 1, ' ', 0)
	used := names{}
	parts, separator := guessKey(s.keys)
	key := make([]string, len(parts))
	for i, part := range parts {
		name, end := "id", ""
		if len(parts) > 1 {
			name = fmt.Sprint("key", i+1)
		}
		if i < len(parts)-1 {
			end = " TERMINATED BY " + literal(string(separator))
		}
		key[i] = used.claim(name)
		fmt.Fprintf(lines, "  %s\t%s%s%s,\t-- guess: %s\n", key[i], part.typ, part.clause(), end, part.why)
	}

	for _, p := range places {
		g := guessCells(s.values[p])
		fmt.Fprintf(lines, "  %s\t%s FROM %s%s,\t-- guess: %s\n",
			used.claim(plainName(p.qualifier), plainName(p.family+"_"+p.qualifier)), g.typ, literal(p.family+":"+p.qualifier), g.clause(), g.why)
	}

	_ = lines.Flush() // a Builder never fails
	fmt.Fprintf(&text, "  PRIMARY KEY (%s));\n", strings.Join(key, ", "))
	return text.String()
}

func (g guess) clause() string {
	if g.encoding == schema.AsText {
		return ""
	}
	return " ENCODING " + string(g.encoding)
}

func literal(text string) string {
	if !isText([]byte(text)) || strings.ContainsFunc(text, unicode.IsControl) {
		return fmt.Sprintf("x'%x'", text)
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

// plainName makes a name that is easy to type.
func plainName(raw string) string {
	const longest = 60
	words := strings.FieldsFunc(string(head([]byte(raw), longest)), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	if len(words) == 0 {
		return "unnamed"
	}
	return strings.Join(words, "_")
}

// names holds the column names given out so far.
type names []string

// claim returns, as SQL, the first free candidate, or the last with a number.
func (n *names) claim(candidates ...string) string {
	for i := 0; ; i++ {
		name := candidates[min(i, len(candidates)-1)]
		if i >= len(candidates) {
			name = fmt.Sprint(name, "_", i-len(candidates)+2)
		}
		if !slices.ContainsFunc(*n, func(taken string) bool { return strings.EqualFold(taken, name) }) {
			*n = append(*n, name)
			return sql.Quote(name)
		}
	}
}
