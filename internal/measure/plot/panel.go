package plot

import (
	"fmt"
	"math"
	"strings"
	"unicode/utf8"
)

const (
	left, right = 64.0, panelWidth - 20
	bottom      = panelHeight - 48
	lineHeight  = 18.0
	// letterWidth is a generous mean, since SVG cannot measure text.
	letterWidth = 6.8
)

// The colours are from Okabe and Ito's palette for colour-blind readers. Lines
// differ in their dashes as well.
var (
	colours = []string{"#d55e00", "#009e73", "#3a8fd0", "#cc79a7", "#e69f00", "#888888"}
	dashes  = []string{"none", "2 3", "7 3", "7 3 2 3", "12 4"}
)

func colour(series int) string { return colours[series%len(colours)] }

func stroke(series int) string {
	return fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2" stroke-dasharray="%s"`, colour(series), dashes[series%len(dashes)])
}

type panel struct {
	*canvas
	Chart
	top float64
	y   scale
}

func drawPanel(out *canvas, chart Chart) error {
	p := panel{canvas: out, Chart: chart}
	xs, ys, err := p.values()
	if err != nil {
		return err
	}

	p.text(panelWidth/2, 24, "middle", "title", p.Title)
	p.top = p.legend() + lineHeight
	if p.y, err = newScale(p.Y, ys, p.hasBars(), bottom, p.top); err != nil {
		return err
	}

	for _, tick := range p.y.ticks {
		p.gridLine(left, p.y.at(tick), right, p.y.at(tick))
		p.text(left-6, p.y.at(tick)+4, "end", "tick", format(tick, 6))
	}

	p.text((left+right)/2, bottom+36, "middle", "label", p.X.Label)
	p.printf(`<text transform="translate(18 %.1f) rotate(-90)" text-anchor="middle">%s</text>`, (p.top+bottom)/2, escape(p.Y.Label))
	if p.hasBars() {
		p.bars()
		return nil
	}
	return p.lines(xs)
}

func (p panel) hasBars() bool { return len(p.Groups) > 0 }

// values returns the coordinates that will be drawn.
func (p panel) values() (xs, ys []float64, err error) {
	for _, s := range p.Series {
		want := len(s.X)
		if p.hasBars() {
			want = len(p.Groups)
		}
		if len(s.Y) != want {
			return nil, nil, fmt.Errorf("series %q has %d values, not %d", s.Name, len(s.Y), want)
		}

		xs = append(xs, s.X...)
		for _, y := range s.Y {
			if !math.IsNaN(y) {
				ys = append(ys, y)
			}
		}
	}

	return xs, ys, nil
}

// legend draws the series' names, and returns the baseline of their last row.
func (p panel) legend() float64 {
	x, y := left, 46.0
	for i, s := range p.Series {
		width := 40 + letterWidth*float64(utf8.RuneCountInString(s.Name))
		if x > left && x+width > panelWidth {
			x = left
			y += lineHeight
		}

		if p.hasBars() {
			p.printf(`<path d="M%.1f %.1fh12v10h-12z" fill="%s"/>`, x+10, y-9, colour(i))
		} else {
			p.printf(`<path d="M%.1f %.1fh22" %s/>`, x, y-4, stroke(i))
		}
		p.text(x+27, y, "start", "legend", s.Name)
		x += width
	}

	return y
}

func (p panel) lines(xs []float64) error {
	x, err := newScale(p.X, xs, false, left, right)
	if err != nil {
		return err
	}

	for _, tick := range x.ticks {
		p.gridLine(x.at(tick), p.top, x.at(tick), bottom)
		p.text(x.at(tick), bottom+16, "middle", "tick", format(tick, 6))
	}

	for i, s := range p.Series {
		var points []string
		for j, y := range s.Y {
			if !math.IsNaN(y) {
				points = append(points, fmt.Sprintf("%.1f,%.1f", x.at(s.X[j]), p.y.at(y)))
				p.printf(`<circle cx="%.1f" cy="%.1f" r="2.5" fill="%s"/>`, x.at(s.X[j]), p.y.at(y), colour(i))
			}
		}
		p.printf(`<polyline points="%s" %s/>`, strings.Join(points, " "), stroke(i))
	}

	return nil
}

func (p panel) bars() {
	groupWidth := (right - left) / float64(len(p.Groups))
	barWidth := groupWidth / float64(len(p.Series)+1)
	base := bottom
	if !p.Y.Log {
		base = p.y.at(0)
	}

	for g, group := range p.Groups {
		start := left + groupWidth*float64(g)
		p.text(start+groupWidth/2, bottom+16, "middle", "tick", group)
		for i, s := range p.Series {
			if math.IsNaN(s.Y[g]) {
				continue
			}

			x := start + barWidth*(float64(i)+0.5)
			y := p.y.at(s.Y[g])
			value := format(s.Y[g], 3)
			p.printf(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"><title>%s: %s</title></rect>`,
				x, min(y, base), barWidth*0.92, math.Abs(base-y), colour(i), escape(s.Name), value)
			if barWidth >= 20 {
				p.text(x+barWidth*0.46, min(y, base)-3, "middle", "value", value)
			}
		}
	}
}
