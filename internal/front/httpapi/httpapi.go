// Package httpapi serves a database over HTTP, with its metrics and a console.
//
// Every request passes the Host and Origin checks. With a token, everything
// that reveals or changes data needs it; only /healthz and the embedded files
// do not. Neither the token nor a statement's text is ever logged.
package httpapi

import (
	"context"
	"embed"
	"io/fs"
	"log/slog"
	"net/http"
	"path"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/front/render"
)

// Config describes a server.
type Config struct {
	DB Database
	// Node is nil for an embedded store.
	Node  Node
	Token string
	// Loopback refuses a Host that is neither a loopback name nor in AllowHosts.
	Loopback   bool
	AllowHosts []string
	Limits     Limits
	// Memory is what running statements share.
	Memory *admission.Budget
	Logger *slog.Logger
}

// Database is what the server uses of a *hibase.DB.
type Database interface {
	Query(ctx context.Context, statement string, args ...any) (*hibase.Rows, error)
	Status(ctx context.Context) (hibase.Status, error)
	Health(ctx context.Context) error
}

// Node is what the server reads of a *hibase.Node.
type Node interface {
	Ready() bool
	Status() hibase.NodeStatus
}

// Limits bounds what one request may take.
type Limits struct {
	HeaderBytes int
	BodyBytes   int64
	// Header and Request bound the time for sending the header and the whole request.
	Header, Request time.Duration
	// Statement bounds running a statement and sending its result; zero is no limit.
	Statement time.Duration
	// Stall bounds the wait for a client to take the next part of a response.
	Stall, Idle time.Duration
}

// DefaultLimits are the limits that the manual states.
var DefaultLimits = Limits{
	HeaderBytes: 64 << 10, BodyBytes: 4 << 20,
	Header: 5 * time.Second, Request: 30 * time.Second, Statement: 5 * time.Minute,
	Stall: 30 * time.Second, Idle: 2 * time.Minute,
}

//go:embed console openapi.yaml
var files embed.FS

type api struct {
	Config
	health  *health
	metrics *metrics
}

// NewServer returns a server that is ready to Serve.
func NewServer(config Config) *http.Server {
	a := &api{Config: config, health: &health{db: config.DB, node: config.Node, logger: config.Logger}}
	a.metrics = newMetrics(config, a.health)

	// Under HTTP/2 the write timeout would also end a statement that is merely slow.
	var protocols http.Protocols
	protocols.SetHTTP1(true)

	return &http.Server{
		Handler:           a.guard(a.routes()),
		Protocols:         &protocols,
		MaxHeaderBytes:    config.Limits.HeaderBytes,
		ReadHeaderTimeout: config.Limits.Header,
		ReadTimeout:       config.Limits.Request,
		WriteTimeout:      config.Limits.Stall,
		IdleTimeout:       config.Limits.Idle,
		ErrorLog:          slog.NewLogLogger(config.Logger.Handler(), slog.LevelWarn),
	}
}

func (a *api) routes() http.Handler {
	mux := http.NewServeMux()
	route := func(method, pattern string, handler http.Handler) {
		mux.Handle(method+" "+pattern, handler)
		mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Allow", method)
			refuse(w, http.StatusMethodNotAllowed, "this route takes "+method)
		})
	}

	route(http.MethodPost, "/v1/sql", a.authorized(a.serveSQL))
	route(http.MethodGet, "/v1/status", a.authorized(a.serveStatus))
	route(http.MethodGet, "/metrics", a.authorized(a.metrics.handler.ServeHTTP))
	route(http.MethodGet, "/healthz", http.HandlerFunc(a.serveHealth))
	route(http.MethodGet, "/openapi.yaml", serveFile("openapi.yaml"))
	route(http.MethodGet, "/{$}", serveFile("console/index.html"))

	assets, _ := fs.Glob(files, "console/*") // the pattern is well formed
	for _, asset := range assets {
		route(http.MethodGet, "/"+asset, serveFile(asset))
	}

	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusNotFound, "no such route; /openapi.yaml lists them")
	})
	return mux
}

// contentTypes does not depend on the host's MIME table, as package mime does.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8",
	".svg": "image/svg+xml", ".yaml": "application/yaml",
}

// consolePolicy lets the console load its own files and call its own server,
// and forbids turning any string into markup.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func serveFile(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		content, err := files.ReadFile(name)
		if err != nil {
			refuse(w, http.StatusInternalServerError, err.Error())
			return
		}

		w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
		w.Header().Set("Content-Security-Policy", consolePolicy)
		w.Header().Set("Cache-Control", "no-cache")
		_, _ = w.Write(content) // the client has gone
	}
}

// statusTimeout keeps one silent node from stalling the console or a scrape.
const statusTimeout = 8 * time.Second

func (a *api) serveStatus(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), statusTimeout)
	defer cancel()
	status, err := a.DB.Status(ctx)
	if err != nil {
		refuse(w, http.StatusServiceUnavailable, err.Error())
		return
	}
	respond(w, http.StatusOK, status)
}

func respond[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = render.Document(w, body) // the client has gone
}

func refuse(w http.ResponseWriter, status int, reason string) {
	respond(w, status, map[string]string{"error": reason})
}
