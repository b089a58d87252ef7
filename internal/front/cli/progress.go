package cli

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
)

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// progress is a bar on standard error, drawn only if that is a terminal. It
// appears at the first show and vanishes at end; the zero value is ready.
type progress struct {
	mutex   sync.Mutex
	display *mpb.Progress
	bar     *mpb.Bar
	label   string
	// first is where this run began: a resumed build's earlier work is not its speed.
	first  reading
	detail atomic.Pointer[string]
}

// reading is how far some work was at one time.
type reading struct {
	at       time.Time
	count    int64
	fraction float64
}

const barSteps = 1000

// show draws a count of units and the fraction done. A new label starts a new bar.
func (p *progress) show(label, unit string, count int64, fraction float64) {
	if !isTerminal(os.Stderr) {
		return
	}

	p.mutex.Lock()
	defer p.mutex.Unlock()

	now := reading{time.Now(), count, min(max(fraction, 0), 1)}
	if p.bar == nil || label != p.label {
		p.remove()
		p.label, p.first = label, now
	}

	p.detail.Store(new(describePace(unit, p.first, now)))
	if p.bar == nil {
		p.display = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(30))
		// One step is never reached, so that only end removes the bar.
		p.bar = p.display.AddBar(barSteps+1,
			mpb.PrependDecorators(decor.Name(display.Line(label))),
			mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return *p.detail.Load() })))
	}

	p.bar.SetCurrent(int64(now.fraction * barSteps))
}

func describePace(unit string, first, now reading) string {
	text := fmt.Sprintf("%.0f%%", 100*now.fraction)
	if unit != "" {
		text += ", " + display.Count(now.count, unit)
	}

	// A speed taken over a moment would jump about.
	elapsed := now.at.Sub(first.at).Seconds()
	if elapsed < 0.2 {
		return text
	}
	if unit != "" {
		text += fmt.Sprintf(", %s/s", display.Number(int64(float64(now.count-first.count)/elapsed)))
	}
	if done := now.fraction - first.fraction; done > 1e-6 {
		text += fmt.Sprintf(", %s left", time.Duration(elapsed/done*(1-now.fraction)+0.5)*time.Second)
	}

	return text
}

func (p *progress) showBuild(build hibase.BuildProgress) {
	p.show("Building "+build.Index, "row", build.Rows, build.Fraction)
}

func (p *progress) end() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.remove()
}

func (p *progress) remove() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.display.Wait()
		p.bar = nil
	}
}
