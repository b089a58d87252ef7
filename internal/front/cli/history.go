package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/peterh/liner"

	"github.com/hibase-db/hibase/internal/base/display"
)

// history keeps the shell's statements in a file that only the user can read.
type history struct {
	editor *liner.State
	// path is empty when there is no file.
	path string
}

func openHistory(editor *liner.State) history {
	path, set := os.LookupEnv("HIBASE_HISTORY")
	if home, err := os.UserHomeDir(); !set && err == nil {
		path = filepath.Join(home, ".hibase_history")
	}

	file, err := os.Open(path)
	if err != nil {
		return history{editor, path}
	}
	defer file.Close()

	if _, err := editor.ReadHistory(file); err != nil {
		note("History is not saved, as %s cannot be read: %s", path, err)
		path = ""
	}
	return history{editor, path}
}

func (h history) add(text string) {
	const longest = 4000 // the editor cannot read a longer line back
	for entry := range strings.SplitSeq(joinLines(text), "\n") {
		if entry != "" && len(entry) <= longest && entry == display.Lines(entry) {
			h.editor.AppendHistory(entry)
		}
	}
}

func (h history) save() {
	if h.path == "" {
		return
	}

	var text strings.Builder
	_, err := h.editor.WriteHistory(&text)
	if err == nil {
		err = os.WriteFile(h.path, []byte(text.String()), 0o600)
	}
	if err != nil {
		note("History was not saved: %s", err)
	}
}

var quotedOrBlank = regexp.MustCompile(`(?s)'[^']*'|"[^"]*"|(?:\s|--[^\n]*|/\*.*?\*/)+`)

// joinLines puts statements on one line without changing their meaning: comments
// go, and only a line break inside quotes stays.
func joinLines(text string) string {
	return strings.TrimSpace(quotedOrBlank.ReplaceAllStringFunc(text, func(match string) string {
		if match[0] == '\'' || match[0] == '"' {
			return match
		}
		return " "
	}))
}
