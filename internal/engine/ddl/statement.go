package ddl

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

func (created) Statement(t *schema.Table) string {
	columns := columnList(t, func(*schema.Column, bool) string { return "" })
	return fmt.Sprintf("CREATE TABLE %s %s WITH (%s)", sql.Quote(t.Name), columns, rowCacheOption(t))
}

func (attached) Statement(t *schema.Table) string {
	feed := "off"
	if t.Attached.Feed {
		feed = "on"
	}
	return fmt.Sprintf("ATTACH TABLE %s FROM %s %s WITH (feed = '%s', %s)",
		sql.Quote(t.Name), value.NewText(t.Source), columnList(t, mapping), feed, rowCacheOption(t))
}

// columnList writes a table's columns, each with the clauses that more gives, and its key.
func columnList(t *schema.Table, more func(c *schema.Column, inKey bool) string) string {
	var items []string
	for i := range t.Columns {
		c := &t.Columns[i]
		item := sql.Quote(c.Name) + " " + c.Type.String()
		if c.NotNull {
			item += " NOT NULL"
		}
		items = append(items, item+more(c, t.InKey(i)))
	}

	var key []string
	for _, name := range t.Names(t.Key) {
		key = append(key, sql.Quote(name))
	}
	return fmt.Sprintf("(%s, PRIMARY KEY (%s))", strings.Join(items, ", "), strings.Join(key, ", "))
}

// mapping writes where an attached table keeps a column.
func mapping(c *schema.Column, inKey bool) (clauses string) {
	if !inKey {
		clauses += " FROM " + bytesLiteral(slices.Concat(c.Family, []byte(":"), c.Qualifier))
	}
	if c.Encoding != schema.AsText {
		clauses += " ENCODING " + string(c.Encoding)
	}
	if c.Width > 0 {
		clauses += fmt.Sprintf(" WIDTH %d", c.Width)
	}
	if len(c.Terminator) > 0 {
		clauses += " TERMINATED BY " + bytesLiteral(c.Terminator)
	}
	return clauses
}

// bytesLiteral writes bytes as text, unless printing would change them.
func bytesLiteral(b []byte) string {
	if !utf8.Valid(b) || bytes.ContainsFunc(b, display.IsControl) {
		return value.NewBlob(b).String()
	}
	return value.NewText(string(b)).String()
}

func rowCacheOption(t *schema.Table) string {
	switch t.RowCache.State {
	case schema.RowCacheStarting:
		return "cache = 'heat' /* starting */"
	case schema.RowCacheStopping:
		return "cache = 'off' /* stopping */"
	}
	return "cache = '" + RowCacheSetting(t) + "'"
}
