// Package child runs a helper process of the benchmark, which answers each line of
// its input with one line of output, and exits when its input ends.
package child

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// AnswerMark begins an answer, which tells it from whatever a library prints.
const AnswerMark = "= "

// exitTime is how long a process gets to exit by itself.
const exitTime = 30 * time.Second

// Process is a running child. It belongs to one goroutine at a time.
type Process struct {
	input  io.Writer
	output *bufio.Reader
	close  func() error
}

// Start starts a command. The name is for messages.
func Start(name string, command *exec.Cmd) (*Process, error) {
	return start(name, command, func() {})
}

// StartJava compiles and runs a program of one source file.
func StartJava(ctx context.Context, classpath, class string, source []byte, args ...string) (*Process, error) {
	dir, err := os.MkdirTemp("", "hibase-bench-")
	if err != nil {
		return nil, err
	}
	removeDir := func() { _ = os.RemoveAll(dir) } // a stray temporary file harms no figure

	path := filepath.Join(dir, class+".java")
	if err := os.WriteFile(path, source, 0o600); err != nil {
		removeDir()
		return nil, err
	}

	// HBase's client copies less when it may reach into these packages.
	var flags []string
	for _, opened := range []string{"java.nio", "sun.nio.ch", "java.lang"} {
		flags = append(flags, "--add-opens=java.base/"+opened+"=ALL-UNNAMED")
	}
	flags = append(flags, "-cp", classpath, path)
	return start("the Java client", exec.CommandContext(ctx, "java", append(flags, args...)...), removeDir)
}

func start(name string, command *exec.Cmd, cleanUp func()) (*Process, error) {
	var complaints tail
	command.Stderr = &complaints
	input, inputErr := command.StdinPipe()
	output, outputErr := command.StdoutPipe()

	err := errors.Join(inputErr, outputErr)
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		cleanUp()
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}

	return &Process{input: input, output: bufio.NewReader(output), close: sync.OnceValue(func() error {
		defer cleanUp()
		defer time.AfterFunc(exitTime, func() { _ = command.Process.Kill() }).Stop() // Wait reports it

		_ = input.Close() // it fails only if the child has gone
		if err := command.Wait(); err != nil {
			return fmt.Errorf("%s: %w\n%s", name, err, strings.TrimSpace(string(complaints)))
		}
		return nil
	})}, nil
}

// Ask sends a line and waits for its answer. If the child dies instead, the error
// has the end of what it wrote to standard error.
func (p *Process) Ask(question string) (string, error) {
	_, err := fmt.Fprintln(p.input, question)
	for err == nil {
		var line string
		line, err = p.output.ReadString('\n')
		if answer, marked := strings.CutPrefix(line, AnswerMark); marked && err == nil {
			return strings.TrimSpace(answer), nil
		}
	}

	// The cause is told here, and Close need not tell it again.
	cause := p.close()
	p.close = func() error { return nil }
	if cause != nil {
		return "", cause
	}
	return "", fmt.Errorf("a helper process ended without an answer: %w", err)
}

// Close ends the child's input and waits for it to exit.
func (p *Process) Close() error { return p.close() }

// tail keeps the last of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	const kept = 2000
	*t = append(*t, p...)
	*t = (*t)[max(len(*t)-kept, 0):]
	return len(p), nil
}
