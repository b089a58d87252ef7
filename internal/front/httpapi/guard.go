package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

// guard keeps other web pages out, and counts and logs every request.
func (a *api) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		start := time.Now()
		response := &recorder{ResponseWriter: w, status: http.StatusOK}
		w.Header().Set("X-Content-Type-Options", "nosniff")

		switch {
		case a.Loopback && !a.knownHost(r.Host):
			refuse(response, http.StatusForbidden, "this server answers only to a loopback name; --allow-host adds another")
		case !a.ownOrigin(r):
			refuse(response, http.StatusForbidden, "requests from other web pages are refused")
		default:
			next.ServeHTTP(response, r)
		}

		elapsed := time.Since(start)
		a.metrics.observe(r.Pattern, response.status, elapsed)
		a.Logger.LogAttrs(r.Context(), slog.LevelDebug, "request", slog.String("route", r.Pattern),
			slog.Int("status", response.status), slog.Duration("elapsed", elapsed), slog.String("client", r.RemoteAddr))
	})
}

// knownHost stops a page whose own name has been pointed at 127.0.0.1.
func (a *api) knownHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	return IsLoopback(host) || a.allowed(hostPort)
}

// ownOrigin passes programs, which send no Origin, and the console.
func (a *api) ownOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if origin == "" {
		return true
	}
	page, err := url.Parse(origin)
	return err == nil && page.Host != "" && (strings.EqualFold(page.Host, r.Host) || a.allowed(page.Host))
}

func (a *api) allowed(hostPort string) bool {
	return slices.ContainsFunc(a.AllowHosts, func(allowed string) bool { return strings.EqualFold(allowed, hostPort) })
}

// IsLoopback reports whether a host name or address can only be this machine.
func IsLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || (err == nil && address.IsLoopback())
}

// authorized compares digests, so that the time taken tells neither the token's
// bytes nor its length.
func (a *api) authorized(next http.HandlerFunc) http.HandlerFunc {
	if a.Token == "" {
		return next
	}

	want := sha256.Sum256([]byte(a.Token))
	return func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(token))
		if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", `Bearer realm="HiBase"`)
			refuse(w, http.StatusUnauthorized, `the token is missing or wrong; send "Authorization: Bearer TOKEN"`)
			return
		}
		next(w, r)
	}
}

// recorder remembers a response's status.
type recorder struct {
	http.ResponseWriter
	status int
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

// Unwrap serves http.ResponseController.
func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
