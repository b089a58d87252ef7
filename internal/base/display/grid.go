package display

import (
	"io"
	"strings"

	"github.com/mattn/go-runewidth"
)

const (
	// PageRows rows, or pageBytes of them, are a page: they are measured together.
	PageRows  = 1000
	pageBytes = 1 << 20
	// widestColumn bounds padding; a longer cell sticks out, and is never cut.
	widestColumn = 120
)

// Grid aligns cells under a header, a page at a time. When a later page needs
// wider columns, the header is printed again.
type Grid struct {
	out     io.Writer
	header  []string
	widths  []int
	right   []bool
	page    [][]string
	size    int
	widened bool
}

// NewGrid returns a grid with these column names.
func NewGrid(out io.Writer, header ...string) *Grid {
	g := &Grid{out: out, widths: make([]int, len(header)), right: make([]bool, len(header)), widened: true}
	g.header = g.measure(header)
	return g
}

// AlignRight aligns columns, counted from zero, as numbers are.
func (g *Grid) AlignRight(columns ...int) {
	for _, column := range columns {
		g.right[column] = true
	}
}

// Add appends a row of one cell for each column.
func (g *Grid) Add(cells ...string) error {
	g.page = append(g.page, g.measure(cells))
	if len(g.page) < PageRows && g.size < pageBytes {
		return nil
	}
	return g.Flush()
}

func (g *Grid) measure(cells []string) []string {
	shown := make([]string, len(cells))
	for i, cell := range cells {
		shown[i] = Line(cell)
		g.size += len(shown[i])
		if width := min(runewidth.StringWidth(shown[i]), widestColumn); width > g.widths[i] {
			g.widths[i] = width
			g.widened = true
		}
	}
	return shown
}

// Flush writes the rows that are held.
func (g *Grid) Flush() error {
	var text []byte
	if g.widened {
		rules := make([]string, len(g.widths))
		for i, width := range g.widths {
			rules[i] = strings.Repeat("-", width)
		}
		text = append(g.appendRow(text, g.header), strings.Join(rules, "-+-")+"\n"...)
	}

	for _, row := range g.page {
		text = g.appendRow(text, row)
	}

	g.page = nil
	g.size = 0
	g.widened = false
	_, err := g.out.Write(text)
	return err
}

func (g *Grid) appendRow(dst []byte, cells []string) []byte {
	for i, cell := range cells {
		if i > 0 {
			dst = append(dst, " | "...)
		}

		switch {
		case g.right[i]:
			cell = runewidth.FillLeft(cell, g.widths[i])
		case i < len(cells)-1:
			cell = runewidth.FillRight(cell, g.widths[i])
		}
		dst = append(dst, cell...)
	}

	return append(dst, '\n')
}
