//go:build integration

package product

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/front/httpapi"
)

const consoleMarkup = `<script>document.title="ran"</script><img src=x onerror=document.title="ran">`

// consolePage is the console in a tab of headless Chromium.
type consolePage struct {
	*testing.T
	ctx context.Context
}

func openConsole(t *testing.T, url string) consolePage {
	t.Helper()
	var browser string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if browser, _ = exec.LookPath(name); browser != "" {
			break
		}
	}
	if browser == "" {
		t.Fatal("the console's test needs chromium on PATH")
	}

	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(browser), chromedp.DisableGPU, chromedp.WindowSize(1280, 900),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	page := consolePage{t, ctx}
	page.failOnScriptErrors()
	page.do(chromedp.Navigate(url))
	return page
}

// failOnScriptErrors also catches what the content security policy blocks.
func (p consolePage) failOnScriptErrors() {
	p.do(chromedp.Navigate("about:blank"))
	ctx, cancel := context.WithCancel(p.ctx)
	messages := chromedp.Console(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			if err == nil && (message.IsException() || message.Source == "security") {
				p.Errorf("the page reports: %s", message)
			}
		}
	}()
	p.Cleanup(func() { cancel(); <-done })
}

func (p consolePage) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.Fatal(err)
	}
}

func (p consolePage) await(condition string) {
	p.Helper()
	if _, err := chromedp.Run(p.ctx, chromedp.Poll[bool](condition, chromedp.WithPollingInterval(50*time.Millisecond))); err != nil {
		text, _ := chromedp.Run(p.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		p.Fatalf("waiting for %s: %v\nThe page shows:\n%s", condition, err, text)
	}
}

func (p consolePage) awaitText(id, text string) {
	p.Helper()
	quoted, _ := json.Marshal(text)
	p.await(`document.getElementById("` + id + `").innerText.includes(` + string(quoted) + `)`)
}

func (p consolePage) query(sql string) {
	p.Helper()
	p.await(`!document.getElementById("run").disabled`)
	p.do(chromedp.SetValue(chromedp.CSS("#sql"), sql), chromedp.Click(chromedp.CSS("#run")))
}

func (p consolePage) signIn(token string) {
	p.Helper()
	p.do(chromedp.WaitVisible(chromedp.CSS("#token")), chromedp.SendKeys(chromedp.CSS("#token"), token), chromedp.Click(chromedp.CSS("#sign-in")))
}

// consoleServer serves an embedded store, or a made-up status once one is stored.
func consoleServer(t *testing.T, status *atomic.Pointer[hibase.Status]) string {
	t.Helper()
	db, err := hibase.Open(t.Context(), hibase.Options{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { db.Close() })
	for statement := range strings.SplitSeq(`CREATE TABLE notes (id INTEGER PRIMARY KEY, tag TEXT, body TEXT);
		INSERT INTO notes VALUES (9007199254740993, '<b>', '`+consoleMarkup+`'), (2, '<b>', NULL);
		CREATE INDEX by_tag ON notes (tag) INCLUDE (body) WITH (granularity = 'exact');
		CREATE INDEX by_body ON notes (body) ASYNC`, ";") {
		if _, err := db.Exec(t.Context(), statement); err != nil {
			t.Fatal(err)
		}
	}

	memory := admission.NewBudget(admission.Config{Total: 256 << 20, Sort: 64 << 20})
	api := httpapi.NewServer(httpapi.Config{DB: db, Memory: memory, Token: "sesame", Loopback: true, Limits: httpapi.DefaultLimits, Logger: slog.New(slog.DiscardHandler)})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if canned := status.Load(); canned != nil && r.URL.Path == "/v1/status" {
			_ = json.NewEncoder(w).Encode(canned)
			return
		}
		api.Handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestConsole(t *testing.T) {
	var status atomic.Pointer[hibase.Status]
	page := openConsole(t, consoleServer(t, &status))
	page.signIn("wrong")
	page.awaitText("login-hint", "refused")
	page.signIn("sesame")
	page.awaitText("indexes", "building")

	const query = "SELECT id, body FROM notes WHERE tag = '<b>'"
	page.query(query)
	page.awaitText("rows", consoleMarkup)
	page.awaitText("rows", "9007199254740993")
	page.awaitText("summary", "read from the store")
	page.awaitText("plan", "by_tag")
	page.query(query)
	page.awaitText("summary", "1 set from")
	page.awaitText("hottest", "<b>")
	page.awaitText("legend", "%")

	page.query(`SELECT "<i>" FROM notes`)
	page.awaitText("error", "<i>")

	status.Store(&hibase.Status{
		Store: "hbase", Warnings: []string{consoleMarkup},
		Nodes: []hibase.NodeStatus{{Name: "a:1", State: "serving", Share: 0.75}, {Name: "b:1", State: "unreachable", Share: 0.25}},
		Feed:  &hibase.FeedStatus{Tables: []string{"users"}, LagSeconds: 0.042},
	})

	page.awaitText("lag", "42.0 ms")
	page.awaitText("ring", "75.0%")
	page.awaitText("warnings", consoleMarkup)
	page.await(`document.querySelectorAll("#ring circle").length === 2`)

	page.await(`document.title === "HiBase console" && document.querySelector("body script, main img, b, i") === null`)
	page.await(`performance.getEntriesByType("resource").every(entry => entry.name.startsWith(location.origin + "/"))`)
}
