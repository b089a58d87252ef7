package bench

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/hibase-db/hibase/internal/base/display"
)

// report prints figures as they come, and the ratios that have targets at the end.
type report struct {
	out      io.Writer
	markdown bool
	err      error
	targets  [][]string
	missed   int
	// cutShort says that some warm-up ended at its limit.
	cutShort bool
}

func (r *report) say(format string, args ...any) {
	if r.err == nil {
		_, r.err = fmt.Fprintln(r.out, display.Lines(fmt.Sprintf(format, args...)))
	}
}

// gainingMark follows a figure whose warm-up was cut short.
const gainingMark = " †"

func markGaining(figure string, gaining bool) string {
	if gaining {
		return figure + gainingMark
	}
	return figure
}

func (r *report) show(title string, header []string, rows ...[]string) {
	table := plainTable(header, rows)
	if r.markdown {
		table = markdownTable(header, rows)
	}
	r.say("\n%s\n%s", title, strings.TrimRight(table, "\n"))

	if strings.Contains(table, gainingMark) {
		r.cutShort = true
		r.say("\n%s Still gaining when --warm-up ran out.", strings.TrimSpace(gainingMark))
	}
}

func plainTable(header []string, rows [][]string) string {
	var text strings.Builder
	grid := display.NewGrid(&text, header...)
	for column := 1; column < len(header); column++ {
		grid.AlignRight(column)
	}

	for _, row := range rows {
		_ = grid.Add(row...) // a Builder never fails
	}
	_ = grid.Flush()
	return text.String()
}

func markdownTable(header []string, rows [][]string) string {
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
	text := "\n" + line(header) + strings.Repeat("|---", len(header)) + "|\n"
	for _, row := range rows {
		text += line(row)
	}
	return text
}

func (r *report) atLeast(what string, ratio, target float64) {
	r.checkTarget(what, ratio, "at least", target, ratio >= target)
}

func (r *report) atMost(what string, ratio, target float64) {
	r.checkTarget(what, ratio, "at most", target, ratio <= target)
}

func (r *report) checkTarget(what string, ratio float64, bound string, target float64, met bool) {
	if !met {
		r.missed++
	}
	r.targets = append(r.targets, []string{what, figure(ratio), bound + " " + figure(target), verdict(met)})
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "MISSED"
}

func figure(f float64) string {
	if f >= 100 {
		return display.Number(int64(f))
	}
	return strconv.FormatFloat(f, 'g', 3, 64)
}

// showTargets gives verdicts only if the run is of the kind that the targets are for.
func (r *report) showTargets(targetsApply bool) error {
	if len(r.targets) == 0 {
		return r.err
	}

	header := []string{"ratio of medians", "measured", "target", "verdict"}
	if !targetsApply {
		for i := range r.targets {
			r.targets[i] = r.targets[i][:2]
		}
		r.show("Ratios (the targets are for a million rows on a cluster)", header[:2], r.targets...)
		return r.err
	}

	r.show("Targets", header, r.targets...)
	r.say("\n%d of %d targets met.", len(r.targets)-r.missed, len(r.targets))
	if r.cutShort {
		r.say("A ratio of figures that were still gaining proves nothing; raise --warm-up.")
	}
	return r.err
}

func peakMemory() string {
	status, _ := os.ReadFile("/proc/self/status") // only Linux has it
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes int
	if _, err := fmt.Sscan(line, &kilobytes); err != nil {
		return "not known on this system"
	}
	return fmt.Sprintf("%d MiB", kilobytes>>10)
}
