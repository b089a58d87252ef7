package cli

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/peterh/liner"

	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/sql"
)

const shellHelp = `End a statement with ; and press Enter. Tab completes keywords, tables and columns.
Up and Ctrl-R recall history. Ctrl-C cancels the query or the line; Ctrl-D or "exit" leaves.

  SHOW TABLES;  SHOW INDEXES;
  CREATE TABLE people (id TEXT PRIMARY KEY, age INTEGER);
  INSERT INTO people VALUES ('tom', 12), ('ann', 30);
  CREATE INDEX by_age ON people (age);
  EXPLAIN SELECT id FROM people WHERE age BETWEEN 15 AND 35;`

func (a *app) runShell(ctx context.Context, s *session) error {
	editor := liner.NewLiner()
	defer editor.Close()

	editor.SetCtrlCAborts(true)
	editor.SetMultiLineMode(true)
	editor.SetTabCompletionStyle(liner.TabPrints)

	history := openHistory(editor)
	defer history.save()

	s.timing = true
	note(`HiBase shell. Statements end with ; and "help" shows more.`)
	for {
		text, err := readInput(ctx, editor, s)
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			continue
		case errors.Is(err, io.EOF):
			note("")
			return nil
		case err != nil:
			return err
		}

		switch shellWord(text) {
		case "exit":
			return nil
		case "help":
			note("%s", shellHelp)
		default:
			history.add(text)
			a.runTyped(ctx, s, text)
		}
	}
}

// runTyped runs what was typed; Ctrl-C cancels that alone.
func (a *app) runTyped(ctx context.Context, s *session, text string) {
	ctx, cancel := a.signals.interruptible(ctx)
	defer cancel()
	switch err := s.script(ctx, strings.NewReader(text)); {
	case err == nil, errors.Is(err, cmdline.ErrReported):
	case ctx.Err() != nil:
		note("%s", cmdline.Cancelled(err, "cancelled"))
	default:
		note("error: %s", err)
	}
}

// shellWord recognises the shell's own commands, in the spellings of other shells too.
func shellWord(text string) string {
	switch strings.ToLower(strings.Trim(text, " \t\n;")) {
	case "exit", "quit", `\q`, ".exit", ".quit":
		return "exit"
	case "help", `\?`, `\h`, ".help":
		return "help"
	}
	return ""
}

// readInput reads lines until they make whole statements or a shell command.
func readInput(ctx context.Context, editor *liner.State, s *session) (string, error) {
	text, prompt := "", "hibase> "
	for {
		earlier := text
		editor.SetWordCompleter(func(line string, cursor int) (string, []string, string) {
			return complete(knownTables(ctx, s.db), earlier, line, cursor)
		})
		line, err := readLine(ctx, editor, prompt)
		if err != nil {
			return "", err
		}

		text += line + "\n"
		if sql.Complete(text) || shellWord(text) != "" {
			return text, nil
		}
		prompt = "   ...> "
	}
}

// readLine returns when ctx ends, which the editor alone would not.
func readLine(ctx context.Context, editor *liner.State, prompt string) (string, error) {
	if ctx.Err() != nil {
		return "", ctx.Err()
	}

	var line string
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = editor.Prompt(prompt)
		done <- err
	}()

	select {
	case err := <-done:
		return line, err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
