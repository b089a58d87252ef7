package httpapi

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/base/admission"
)

// startWithWideRows adds a table whose 24 MB no socket's buffers can take.
func startWithWideRows(t *testing.T, budget *admission.Budget) fixture {
	f := start(t, func(c *Config) { c.Memory = budget })
	f.expect(200, "", "/v1/sql", `{"sql":"CREATE TABLE wide (id INTEGER PRIMARY KEY, s TEXT)"}`)
	text := strings.Repeat("x", 20_000)
	for batch := range 8 {
		rows := make([]string, 150)
		for i := range rows {
			rows[i] = fmt.Sprintf("(%d, '%s')", batch*len(rows)+i, text)
		}
		f.expect(200, `{"affected":150}`, "/v1/sql", `{"sql":"INSERT INTO wide VALUES `+strings.Join(rows, ",")+`"}`)
	}
	return f
}

// stall begins a statement, and leaves its answer unread.
func (f fixture) stall(body string) io.Closer {
	f.Helper()
	response, err := f.Client().Post(f.URL+"/v1/sql", "", strings.NewReader(body))
	if err != nil || response.StatusCode != http.StatusOK {
		f.Fatal(response, err)
	}
	f.Cleanup(func() { response.Body.Close() })
	return response.Body
}

func (f fixture) await(what string, holds func() bool) {
	f.Helper()
	for giveUp := time.Now().Add(20 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(giveUp) {
			f.Fatal("never:", what)
		}
	}
}

const wideSort = `{"sql":"SELECT id, s FROM wide ORDER BY s DESC"}`

func TestSlowReadersGetOthersRefusedButNotSmallQueries(t *testing.T) {
	budget := admission.NewBudget(admission.Config{Total: 128 << 20, Sort: 64 << 20, Patience: 200 * time.Millisecond})
	f := startWithWideRows(t, budget)
	const refusal = `; try again later, or raise --statement-memory from 128MiB","code":"53200"}`

	f.stall(wideSort)
	f.expect(503, "sort or group"+refusal, "/v1/sql", wideSort)

	// With the sort, these fill the pool for streams.
	for range 11 {
		f.stall(`{"sql":"SELECT * FROM wide"}`)
	}
	for _, long := range []string{"SELECT * FROM wide", "SELECT * FROM wide WHERE id IN (1, 2, 3, 4)", "SELECT MAX(s) FROM wide"} {
		if answer := f.expect(503, "stream its rows"+refusal, "/v1/sql", `{"sql":"`+long+`"}`); !json.Valid([]byte(answer)) {
			t.Errorf("%s was refused with %.200s", long, answer)
		}
	}
	f.expect(503, "so long a statement"+refusal, "/v1/sql", `{"sql":"SHOW TABLES`+strings.Repeat(" ", 70_000)+`"}`)

	f.expect(200, "person number 9", "/v1/sql", hotQuery)
	f.expect(200, "ready", "/healthz", "")
	f.expect(200, "hibase_statements_refused_total 5\n", "/metrics", "")
}

func TestAWaitingSortRunsOnceASlowReaderLeaves(t *testing.T) {
	budget := admission.NewBudget(admission.Config{Total: 128 << 20, Sort: 64 << 20, Patience: time.Minute})
	f := startWithWideRows(t, budget)
	slow := f.stall(wideSort)

	var waiter sync.WaitGroup
	waiter.Go(func() { f.expect(200, `"stats"`, "/v1/sql", wideSort) })
	f.await("the second sort waits", func() bool { return budget.Usage().Waiting == 1 })
	slow.Close()
	waiter.Wait()

	// A reader that stalls keeps its memory no longer than its statement's deadline.
	f.stall(`{"sql":"SELECT * FROM wide","timeout_ms":1000}`)
	f.await("all memory is given back", func() bool { return budget.Usage().Reserved == 0 })
}
