package cli

import (
	"context"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/sql"
)

// knownTables returns nothing if the catalog is slow to come: keywords still complete.
func knownTables(ctx context.Context, db *hibase.DB) []hibase.TableInfo {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	tables, _ := db.Tables(ctx)
	return tables
}

// complete offers endings for the word before the cursor, which counts runes.
// Earlier holds the statement's earlier lines.
func complete(tables []hibase.TableInfo, earlier, line string, cursor int) (head string, offers []string, tail string) {
	runes := []rune(line)
	typed := string(runes[:cursor])
	tail = string(runes[cursor:])

	// The word begins at its opening quote, if it has one.
	head = strings.TrimRightFunc(typed, inWord)
	if strings.Count(head, `"`)%2 == 1 {
		head = head[:strings.LastIndex(head, `"`)]
	}

	word := typed[len(head):]
	names, keywords := candidates(tables, words(earlier+head), words(tail))
	matches := func(name string) bool {
		return strings.HasPrefix(strings.ToLower(name), strings.ToLower(strings.TrimPrefix(word, `"`)))
	}

	// A name with control characters is not offered: the terminal would act on them.
	for _, name := range names {
		if matches(name) && name == display.Line(name) {
			offers = append(offers, sql.Quote(name))
		}
	}

	// Keywords follow the case in which the user types.
	for _, keyword := range keywords {
		if word != "" && matches(keyword) {
			if word == strings.ToLower(word) {
				keyword = strings.ToLower(keyword)
			}
			offers = append(offers, keyword)
		}
	}

	slices.Sort(offers)
	return head, slices.Compact(offers), tail
}

// candidates returns what may stand between the words before and after.
func candidates(tables []hibase.TableInfo, before, after []string) (names, keywords []string) {
	if len(before) == 0 {
		return nil, sql.Keywords()
	}

	switch before[len(before)-1] {
	case "from", "into", "update", "table", "on":
		for _, table := range tables {
			names = append(names, table.Name)
		}
		return names, nil
	case "index":
		for _, table := range tables {
			names = append(names, table.Indexes...)
		}
		return names, nil
	}

	// Elsewhere a column may stand: of the tables that the statement names, or else of any.
	mentioned := slices.DeleteFunc(slices.Clone(tables), func(table hibase.TableInfo) bool {
		return !slices.Contains(slices.Concat(before, after), strings.ToLower(table.Name))
	})
	if len(mentioned) == 0 {
		mentioned = tables
	}

	for _, table := range mentioned {
		for _, column := range table.Columns {
			names = append(names, column.Name)
		}
	}
	return names, sql.Keywords()
}

func inWord(r rune) bool { return r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) }

func words(text string) []string {
	return strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !inWord(r) })
}
