package server

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/pflag"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
)

func TestMain(m *testing.M) {
	for _, variable := range []string{"HIBASE_DIR", "HIBASE_ZK"} {
		os.Unsetenv(variable)
	}
	testscript.Main(m, map[string]func(){"hibase-server": func() { os.Exit(Main()) }})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// resolve reads a command line without starting anything.
func resolve(t *testing.T, line string) (config, error) {
	t.Setenv("HIBASE_TOKEN", "")
	set := pflag.NewFlagSet("test", pflag.ContinueOnError)
	flags := addFlags(set)
	must(t, set.Parse(strings.Fields(line)))
	return flags.resolve()
}

func TestRefusedCommandLines(t *testing.T) {
	for line, cause := range map[string]string{
		"--http :7200":                   "needs a token",
		"--http 0.0.0.0:7200":            "needs a token",
		"--http db.example:7200":         "needs a token",
		"--zk a:1 --listen [::]:7100":    "needs a token",
		"--zk a:1 --feed-listen :7300":   "needs a token",
		"--http 7200":                    "not HOST:PORT",
		"--dir d --redis 127.0.0.1:6379": "needs --zk",
		"--tls-cert cert.pem":            "go together",
		"--zk a:1 --feed-allow everyone": "not a network",
		"--statement-timeout -1s":        "negative",
		"--queue-timeout -1s":            "negative",
		"--statement-memory 1MiB":        "at least 16MiB",
		"--statement-memory 100MiB":      "twice --sort-memory",
		"--log-level loud":               "--log-level",
	} {
		if _, err := resolve(t, line); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", line, err, cause)
		}
	}
}

func TestNodeFlags(t *testing.T) {
	got, err := resolve(t, "--zk a:1 --token t --redis r:1 --listen :2 --advertise n:2 --cache-size 1MiB --policy periodic --alpha 0.5 --period 9 "+
		"--weight 2 --disk-cache d --disk-cache-size 2MiB --session-timeout 4s --feed-listen :3 --feed-allow 10.0.0.0/8,::1")
	must(t, err)
	want := hibase.NodeOptions{
		Redis: "r:1", Listen: ":2", Advertise: "n:2", CacheSize: 1 << 20, Policy: "periodic", Alpha: 0.5, Period: 9, Weight: 2,
		DiskCache: "d", DiskCacheSize: 2 << 20, SessionTimeout: 4 * time.Second, FeedListen: ":3",
		FeedAllow: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128")},
	}

	if !reflect.DeepEqual(got.node, want) {
		t.Errorf("got  %+v\nwant %+v", got.node, want)
	}
}

func TestLimitsOfStatements(t *testing.T) {
	t.Setenv("HIBASE_STATEMENT_TIMEOUT", "")
	for line, want := range map[string]config{
		"": {statementTimeout: 5 * time.Minute, memory: admission.Config{Total: 256 << 20, Sort: 64 << 20, Patience: 30 * time.Second}},
		"--sort-memory 1GiB --statement-timeout 0 --queue-timeout 0": {memory: admission.Config{Total: 4 << 30, Sort: 1 << 30}},
	} {
		got, err := resolve(t, line)
		if err != nil || got.statementTimeout != want.statementTimeout || got.memory != want.memory {
			t.Errorf("%q: got %v and %+v, %v", line, got.statementTimeout, got.memory, err)
		}
	}
}

func TestWarnings(t *testing.T) {
	for line, want := range map[string]string{
		"--zk a:1":              "",
		"--dir d --http :7200":  "--tls-cert",
		"--zk a:1 --listen n:1": "--tls-cert --redis --feed-listen",
		"--zk a:1 --listen n:1 --redis n:2 --feed-listen n:3":                         "--tls-cert --feed-allow",
		"--zk a:1 --listen n:1 --redis n:2 --feed-listen n:3 --feed-allow 10.0.0.0/8": "--tls-cert",
	} {
		config, err := resolve(t, line+" --token t")
		must(t, err)
		var flags []string
		for _, warning := range config.warnings() {
			flags = append(flags, warning[strings.LastIndex(warning, "--"):])
		}
		if got := strings.Join(flags, " "); got != want {
			t.Errorf("%s warns of %q, want %q", line, got, want)
		}
	}
}

// certificate writes package httptest's certificate for 127.0.0.1, and returns a client that trusts it.
func certificate(t *testing.T) (path string, client *http.Client) {
	t.Helper()
	server := httptest.NewTLSServer(nil)
	defer server.Close()

	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	must(t, err)
	path = filepath.Join(t.TempDir(), "both.pem")
	must(t, os.WriteFile(path, append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return path, &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
}

func TestServesTLSWithATokenAndStopsCleanly(t *testing.T) {
	both, client := certificate(t)
	server := exec.CommandContext(t.Context(), "hibase-server", "--dir", t.TempDir(), "--http", "127.0.0.1:0",
		"--tls-cert", both, "--tls-key", both, "--log-format", "json", "--log-level", "debug")
	server.Env = append(os.Environ(), "HIBASE_TOKEN=hunter2")
	stderr, err := server.StderrPipe()
	must(t, err)
	must(t, server.Start())
	var log strings.Builder
	lines := bufio.NewScanner(io.TeeReader(stderr, &log))
	var entry struct{ Msg, URL string }
	for entry.Msg != "listening" && lines.Scan() {
		must(t, json.Unmarshal(lines.Bytes(), &entry))
	}

	request, _ := http.NewRequest(http.MethodPost, entry.URL+"/v1/sql", strings.NewReader(`{"sql":"CREATE TABLE t (id INT PRIMARY KEY)"}`))
	request.Header.Set("Authorization", "Bearer hunter2")
	response, err := client.Do(request)
	must(t, err)
	defer response.Body.Close()

	if answer, _ := io.ReadAll(response.Body); response.TLS == nil || string(answer) != `{"affected":0}`+"\n" {
		t.Errorf("%s answered %s", entry.URL, answer)
	}

	must(t, server.Process.Signal(syscall.SIGTERM))
	_, err = io.Copy(&log, stderr)
	must(t, errors.Join(err, server.Wait()))
	if !strings.Contains(log.String(), `"msg":"stopped"`) || strings.Contains(log.String(), "hunter2") {
		t.Errorf("the log is\n%s", &log)
	}
}
