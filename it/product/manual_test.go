//go:build integration

package product

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// example matches a sh or go block, and the text block that may follow it with
// what it prints. A comment before the block keeps it from being run.
var example = regexp.MustCompile("(?s)(<!-- not run: [^\n]*\n)?```(sh|go)\n(.*?)```\n(?:\n```text\n(.*?)```\n)?")

// inCheckout matches the commands that are given in the clone.
var inCheckout = regexp.MustCompile(`^(go|make|scripts/cluster) `)

func TestManual(t *testing.T) {
	root := testcluster.Root(t)
	bin := t.TempDir()
	for _, page := range []string{"README.md", "docs/tutorial.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			home := shell{t.TempDir(), []string{"GOBIN=" + bin, "PATH=" + bin + ":" + os.Getenv("PATH")}}
			compared := 0
			for _, match := range example.FindAllStringSubmatch(readFile(t, root, page), -1) {
				skip := match[1] != ""
				language := match[2]
				code := match[3]
				shown := match[4]
				var printed string
				switch {
				case skip:
					continue
				case language == "go":
					printed = runInOwnModule(t, code)
				case inCheckout.MatchString(code):
					printed = shell{root, home.env}.run(t, "bash", "-ec", code)
				default:
					printed = home.run(t, "bash", "-ec", code)
				}

				if shown == "" {
					continue
				}

				compared++
				if !shows(shown, printed) {
					t.Errorf("%sprints:\n%s\nand the page shows:\n%s", code, printed, shown)
				}
			}

			if compared == 0 {
				t.Error("the page shows no command's output")
			}
		})
	}
}

// runInOwnModule runs a program that imports HiBase from the clone, as the README says to.
func runInOwnModule(t *testing.T, program string) string {
	t.Helper()
	const module = "github.com/hibase-db/hibase"
	sh := shell{dir: t.TempDir()}
	must(t, os.WriteFile(filepath.Join(sh.dir, "main.go"), []byte(program), 0o600))
	sh.run(t, "go", "mod", "init", "example.com/app")
	sh.run(t, "go", "mod", "edit", "-require", module+"@v0.0.0", "-replace", module+"="+testcluster.Root(t))
	sh.run(t, "go", "get", ".")
	return sh.run(t, "go", "run", ".")
}

var timing = regexp.MustCompile(`[\d.,]+( µs| ms| s|x)\b|"elapsed_us":\d+`)

// shows compares outputs but for timings and spacing. In shown, ... stands for anything.
func shows(shown, printed string) bool {
	steady := func(text string) string { return strings.Join(strings.Fields(timing.ReplaceAllString(text, "#")), " ") }
	pattern := regexp.MustCompile(` ?\\\.\\\.\\\. ?`).ReplaceAllString(regexp.QuoteMeta(steady(shown)), ".*")
	return regexp.MustCompile("^" + pattern + "$").MatchString(steady(printed))
}

var link = regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)

func TestLinksLeadToFiles(t *testing.T) {
	root := testcluster.Root(t)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	must(t, err)
	for _, page := range append(pages, filepath.Join(root, "README.md"), filepath.Join(root, "CONTRIBUTING.md")) {
		for _, match := range link.FindAllStringSubmatch(readFile(t, page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), match[1])); err != nil {
				t.Errorf("%s: %v", filepath.Base(page), err)
			}
		}
	}
}
