package plot

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

type drawnPanel struct {
	Texts []string `xml:"text"`
	Bars  []struct {
		Height float64 `xml:"height,attr"`
	} `xml:"rect"`
	Points []struct {
		X float64 `xml:"cx,attr"`
		Y float64 `xml:"cy,attr"`
	} `xml:"circle"`
}

func draw(t *testing.T, chart Chart) drawnPanel {
	t.Helper()
	svg, err := SVG(chart)
	if err != nil {
		t.Fatal(err)
	}

	var image struct {
		Panel drawnPanel `xml:"g"`
	}
	if err := xml.Unmarshal(svg, &image); err != nil {
		t.Fatal(err)
	}
	return image.Panel
}

func TestLogAxisSpacesPowersEvenly(t *testing.T) {
	points := draw(t, Chart{X: Axis{Log: true}, Series: []Series{{X: []float64{1, 10, 100}, Y: []float64{1, 2, 3}}}}).Points
	if len(points) != 3 || points[0].X != left || points[1].X != (left+right)/2 || points[2].X != right || points[0].Y <= points[2].Y {
		t.Errorf("points = %v", points)
	}
}

func TestBarsStartAtZeroAndTextStaysText(t *testing.T) {
	const name = `<b>"R&D"</b> 100%s`
	p := draw(t, Chart{Title: name, Groups: []string{"a", "b", "c"}, Series: []Series{{Name: name, Y: []float64{50, math.NaN(), 100}}}})
	if len(p.Bars) != 2 || math.Abs(p.Bars[1].Height-2*p.Bars[0].Height) > 0.2 {
		t.Errorf("bars = %v, want two, in the ratio 1:2", p.Bars)
	}
	if p.Texts[0] != name || p.Texts[1] != name {
		t.Errorf("texts = %q", p.Texts)
	}
}

func TestTicks(t *testing.T) {
	for _, c := range []struct{ got, want []float64 }{
		{linearTicks(38, 91), []float64{30, 40, 50, 60, 70, 80, 90, 100}},
		{logTicks(0.5, 12), []float64{0.5, 1, 2, 5, 10, 20}},
		{logTicks(3, 5000), []float64{1, 10, 100, 1000, 10000}},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("ticks = %v, want %v", c.got, c.want)
		}
	}

	for v, want := range map[float64]string{0: "0", 0.25: "0.25", 999.9: "1k", 12345: "12.3k", -2e6: "-2M"} {
		if got := format(v, 3); got != want {
			t.Errorf("format(%v) = %q, want %q", v, got, want)
		}
	}
}

func TestUndrawableCharts(t *testing.T) {
	for cause, chart := range map[string]Chart{
		"no values":       {},
		"1 values, not 2": {Groups: []string{"a", "b"}, Series: []Series{{Y: []float64{1}}}},
		"cannot show 0":   {Y: Axis{Log: true}, Series: []Series{{X: []float64{1}, Y: []float64{0}}}},
		"show +Inf":       {Series: []Series{{X: []float64{math.Inf(1)}, Y: []float64{1}}}},
	} {
		if _, err := SVG(chart); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}
