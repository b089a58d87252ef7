package httpapi

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
)

// fixture is a server over an embedded store with a table of ten people aged 30.
type fixture struct {
	testing.TB
	*httptest.Server
}

func start(t testing.TB, adjust func(*Config)) fixture {
	t.Helper()
	db, err := hibase.Open(t.Context(), hibase.Options{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { db.Close() })
	statements := []string{"CREATE TABLE people (id INTEGER PRIMARY KEY, age INTEGER, name TEXT, photo BLOB)", "CREATE INDEX by_age ON people (age) INCLUDE (name)"}
	for id := range 10 {
		statements = append(statements, fmt.Sprintf("INSERT INTO people VALUES (%d, 30, 'person number %[1]d', NULL)", id))
	}

	for _, statement := range statements {
		if _, err := db.Exec(t.Context(), statement); err != nil {
			t.Fatal(err)
		}
	}

	config := Config{DB: db, Loopback: true, Limits: DefaultLimits, Logger: slog.New(slog.DiscardHandler)}
	config.Memory = admission.NewBudget(admission.Config{Total: 256 << 20, Sort: 64 << 20})
	if adjust != nil {
		adjust(&config)
	}

	server := httptest.NewUnstartedServer(nil)
	server.Config = NewServer(config)
	server.Start()
	t.Cleanup(server.Close)
	return fixture{t, server}
}

// expect sends a request, a POST if it has a body, with headers as name, value, name, value.
func (f fixture) expect(status int, fragment, path, body string, headers ...string) string {
	f.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}

	request, _ := http.NewRequest(method, f.URL+path, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}

	request.Host = request.Header.Get("Host")
	response, err := f.Client().Do(request)
	if err != nil {
		f.Fatal(err)
	}
	defer response.Body.Close()

	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status || !strings.Contains(string(answer), fragment) {
		f.Errorf("%s %.80s %v: got %d %.300s (%v), want %d with %s", path, body, headers, response.StatusCode, answer, err, status, fragment)
	}
	return string(answer)
}

const hotQuery = `{"sql":"SELECT id, name FROM people WHERE age = ?","params":[30]}`

func TestStatements(t *testing.T) {
	f := start(t, nil)
	f.expect(200, `{"affected":1}`, "/v1/sql", `{"sql":"INSERT INTO people VALUES (?, ?, ?, ?)","params":[9007199254740993,null,"'; --",{"hex":"00ff"}]}`,
		"Content-Type", "application/x-www-form-urlencoded")
	f.expect(200, `"rows":[[9007199254740993,null,"'; --","00ff"]]`, "/v1/sql", `{"sql":"SELECT * FROM people WHERE id > ?","params":[9007199254740992],"fresh":true}`)
	f.expect(200, `"stats":{"index":"by_age"`, "/v1/sql", hotQuery)
	f.expect(200, `"rows":[[0],[1]],"truncated":true`, "/v1/sql", `{"sql":"SELECT id FROM people","max_rows":2}`)
	f.expect(200, `"rows":[[0],[1]],"stats"`, "/v1/sql", `{"sql":"SELECT id FROM people WHERE id < 2","max_rows":2}`)
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	f := start(t, nil)
	for body, cause := range map[string]string{
		`SELECT 1`:                          "invalid character",
		` `:                                 "empty",
		`{}`:                                "missing",
		`{"sql":"x","timeout_ms":-1}`:       "negative",
		`{"sql":7}`:                         "sql cannot be a JSON number",
		`{"query":"x"}`:                     "unknown field",
		`{"sql":"x"} {}`:                    "more follows",
		"{\"sql\":\"\xff\"}":                "UTF-8",
		`{"sql":"x","params":[[1]]}`:        "a parameter is",
		`{"sql":"SELECT agee FROM people"}`: "did you mean",
		`{"sql":"x","params":[9223372036854775808]}`:  "64-bit",
		`{"sql":"SELECT * FROM people WHERE id = ?"}`: "parameter",
	} {
		f.expect(400, cause, "/v1/sql", body)
	}
	f.expect(405, "POST", "/v1/sql", "")
	f.expect(404, "openapi.yaml", "/v2", "")
}

func TestOtherPagesAreKeptOut(t *testing.T) {
	f := start(t, func(c *Config) { c.AllowHosts = []string{"db.example"} })
	const wipe = `{"sql":"DELETE FROM people"}`
	f.expect(403, "loopback", "/v1/sql", wipe, "Host", "other.example", "Origin", "http://other.example")
	f.expect(403, "loopback", "/v1/status", "", "Host", "localhost.other.example")
	for _, origin := range []string{"http://other.example", "null", "http://127.0.0.1:1"} {
		f.expect(403, "other web pages", "/v1/sql", wipe, "Origin", origin)
	}

	f.expect(200, "person number 9", "/v1/sql", hotQuery, "Origin", f.URL)
	f.expect(200, "person", "/v1/sql", hotQuery, "Host", "[::1]:80")
	f.expect(200, "person", "/v1/sql", hotQuery, "Host", "db.example", "Origin", "https://db.example")
}

func TestTokenGuardsAllButHealthAndFiles(t *testing.T) {
	f := start(t, func(c *Config) { c.Token = "sesame" })
	for path, body := range map[string]string{"/v1/sql": hotQuery, "/v1/status": "", "/metrics": ""} {
		for _, wrong := range []string{"", "Bearer", "Bearer sesam", "Basic sesame"} {
			f.expect(401, "token", path, body, "Authorization", wrong)
		}
		if answer := f.expect(200, "", path, body, "Authorization", "Bearer sesame"); strings.Contains(answer, "sesame") {
			t.Errorf("%s shows the token", path)
		}
	}

	for path, fragment := range map[string]string{"/healthz": "ready", "/": "<title>", "/console/main.js": "poll", "/openapi.yaml": "/v1/sql"} {
		f.expect(200, fragment, path, "")
	}
}

func TestLimits(t *testing.T) {
	f := start(t, func(c *Config) {
		c.Limits.BodyBytes = 1024
		c.Limits.Request = 300 * time.Millisecond
	})

	const head = "POST /v1/sql HTTP/1.1\r\nHost: localhost\r\n"
	for request, want := range map[string]string{
		head + "Content-Length: 1025\r\n\r\n":                                              "413",
		head + "Transfer-Encoding: chunked\r\n\r\n800\r\n" + strings.Repeat(" ", 0x800):    "413",
		head + "Content-Length: 100\r\n\r\n{":                                              "408",
		head + "Padding: " + strings.Repeat("x", 2*DefaultLimits.HeaderBytes) + "\r\n\r\n": "431",
	} {
		conn, err := net.Dial("tcp", f.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(conn, request)
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(line, want) {
			t.Errorf("%.90q: got %q, %v; want %s", request, line, err, want)
		}
		conn.Close()
	}
	start(t, func(c *Config) { c.Limits.Statement = 1 }).expect(504, "--statement-timeout", "/v1/sql", `{"sql":"SELECT * FROM people"}`)
}

type fakeNode struct{ ready atomic.Bool }

func (n *fakeNode) Ready() bool             { return n.ready.Load() }
func (*fakeNode) Status() hibase.NodeStatus { return hibase.NodeStatus{Hits: 41, Evictions: 3} }

func TestHealthAndMetricsFollowTheNode(t *testing.T) {
	node := &fakeNode{}
	f := start(t, func(c *Config) { c.Node = node })
	f.expect(503, "not ready", "/healthz", "")
	node.ready.Store(true)
	f.expect(200, "ready", "/healthz", "")
	for _, line := range []string{
		`hibase_cache_hits_total{level="redis"} 41`, `hibase_cache_evictions_total 3`, `hibase_ready 1`,
		`hibase_hit_ratio{level="local"} 0`, `hibase_http_requests_total{code="503",route="GET /healthz"} 1`,
	} {
		f.expect(200, line+"\n", "/metrics", "")
	}
}

func TestOpenAPINamesEveryFieldOfTheStatus(t *testing.T) {
	document := start(t, nil).expect(200, "openapi: 3.1", "/openapi.yaml", "")
	status, err := json.Marshal(hibase.Status{
		Nodes: make([]hibase.NodeStatus, 1), Hottest: make([]hibase.HotSet, 1), Feed: &hibase.FeedStatus{},
		Indexes: []hibase.IndexStatus{{Build: &hibase.BuildProgress{}}},
	})
	if err != nil {
		t.Fatal(err)
	}

	for _, field := range regexp.MustCompile(`"(\w+)":`).FindAllSubmatch(status, -1) {
		if !strings.Contains(document, fmt.Sprintf(" %s:", field[1])) {
			t.Errorf("openapi.yaml lacks %s", field[1])
		}
	}
}

// BenchmarkHotQuery alternates a hot query of ten rows with the same request to
// an empty handler, so that both see the same machine. It reports medians.
func BenchmarkHotQuery(b *testing.B) {
	hot := start(b, nil)
	empty := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer empty.Close()

	hot.expect(200, "", "/v1/sql", hotQuery)
	hot.expect(200, `"store_rows_read":0`, "/v1/sql", hotQuery)
	roundTrip := func(server *httptest.Server) time.Duration {
		start := time.Now()
		response, err := server.Client().Post(server.URL+"/v1/sql", "application/json", strings.NewReader(hotQuery))
		if err != nil {
			b.Fatal(err)
		}
		defer response.Body.Close()

		if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
			b.Fatal(response.Status, err)
		}
		return time.Since(start)
	}

	var hotTimes, emptyTimes []time.Duration
	for b.Loop() {
		hotTimes = append(hotTimes, roundTrip(hot.Server))
		emptyTimes = append(emptyTimes, roundTrip(empty))
	}

	median := func(times []time.Duration) float64 {
		slices.Sort(times)
		return times[len(times)/2].Seconds() * 1e6
	}

	b.ReportMetric(median(hotTimes), "hot-µs")
	b.ReportMetric(median(emptyTimes), "empty-µs")
	b.ReportMetric(median(hotTimes)/median(emptyTimes), "hot/empty")
}
