package cli

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/hibase-db/hibase/internal/base/display"
)

// shownRejects is how many rejected rows have their causes shown.
const shownRejects = 20

// rejects is a file of the rows that were set aside, as they were written, so
// that it can be mended and imported.
type rejects struct {
	file *os.File
	out  *bufio.Writer
	// seen has a bit for each row, since a load reads the input more than once.
	seen   []uint64
	count  int64
	causes []string
}

func createRejects(path, heading string) (*rejects, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, fmt.Errorf("--rejects: %w", err)
	}
	r := &rejects{file: file, out: bufio.NewWriter(file)}
	_, _ = r.out.WriteString(heading) // the buffer keeps the error for close
	return r, nil
}

func (r *rejects) add(row numberedRow, cause error) error {
	word := int(row.number / 64)
	bit := uint64(1) << (row.number % 64)
	for len(r.seen) <= word {
		r.seen = append(r.seen, 0)
	}
	if r.seen[word]&bit != 0 {
		return nil
	}

	r.seen[word] |= bit
	r.count++
	if r.count <= shownRejects {
		r.causes = append(r.causes, cause.Error())
	}

	record := row.Raw
	if !strings.HasSuffix(record, "\n") && !strings.HasSuffix(record, "\r") {
		record += "\n"
	}
	_, err := r.out.WriteString(record)
	return err
}

func (r *rejects) close() error { return errors.Join(r.out.Flush(), r.file.Close()) }

func (r *rejects) report() {
	if r == nil || r.count == 0 {
		return
	}

	for _, cause := range r.causes {
		note("%s", cause)
	}
	if r.count > shownRejects {
		note("and %s more", display.Number(r.count-shownRejects))
	}
	note("Set %s aside in %s.", display.Count(r.count, "row"), r.file.Name())
}
