// Package plot draws line and grouped-bar charts as SVG.
//
// The same charts always give the same bytes. All text is escaped. An image
// paints its own background, so it is readable on light and dark pages alike.
package plot

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"
)

// Chart is a line chart or, if it has Groups, a bar chart.
type Chart struct {
	Title  string
	X, Y   Axis
	Groups []string // the label under each group of bars
	Series []Series
}

// Axis describes an axis. A logarithmic one takes only positive values.
type Axis struct {
	Label string
	Log   bool
}

// Series is a line through the points (X[i], Y[i]), or a bar of height Y[i] in
// each group. A Y that is NaN is left out.
type Series struct {
	Name string
	X, Y []float64
}

const (
	panelWidth  = 480.0
	panelHeight = 340.0
	columns     = 2

	style = `text{font:12px sans-serif;fill:#24292f}.title{font-size:14px;font-weight:bold}.value{font-size:10px}` +
		`.page{fill:#fff}.grid{stroke:#d8dee4}` +
		`@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}.grid{stroke:#30363d}}`
)

// SVG draws the charts as one image, two to a row.
func SVG(charts ...Chart) ([]byte, error) {
	if len(charts) == 0 {
		return nil, errors.New("there is no chart to draw")
	}

	var titles []string
	for _, chart := range charts {
		titles = append(titles, chart.Title)
	}

	width := panelWidth * float64(min(len(charts), columns))
	height := panelHeight * float64((len(charts)+columns-1)/columns)
	var out canvas
	out.printf(`<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%g" height="%g" viewBox="0 0 %[1]g %[2]g">`, width, height)
	out.printf(`<title>%s</title><style>%s</style>`, escape(strings.Join(titles, "; ")), style)
	out.printf(`<rect class="page" width="%g" height="%g" rx="6"/>`, width, height)

	for i, chart := range charts {
		out.printf(`<g transform="translate(%g %g)">`, panelWidth*float64(i%columns), panelHeight*float64(i/columns))
		if err := drawPanel(&out, chart); err != nil {
			return nil, fmt.Errorf("chart %q: %w", chart.Title, err)
		}
		out.printf(`</g>`)
	}

	out.printf(`</svg>`)
	return out.Bytes(), nil
}

type canvas struct{ bytes.Buffer }

func (c *canvas) printf(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, anchor, class, text string) {
	c.printf(`<text x="%.1f" y="%.1f" text-anchor="%s" class="%s">%s</text>`, x, y, anchor, class, escape(text))
}

func (c *canvas) gridLine(x1, y1, x2, y2 float64) {
	c.printf(`<path class="grid" d="M%.1f %.1fL%.1f %.1f"/>`, x1, y1, x2, y2)
}

func escape(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder cannot fail
	return out.String()
}
