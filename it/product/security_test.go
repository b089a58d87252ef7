//go:build integration

package product

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// Every secret holds this word, so one search finds any of them.
const secret = "hunter2"

// newCertificate writes a self-signed certificate for 127.0.0.1 and its key to one file.
func newCertificate(t *testing.T) string {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}

	template.Subject.CommonName = "HiBase test"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	path := filepath.Join(t.TempDir(), "both.pem")
	must(t, os.WriteFile(path, slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})), 0o600))
	return path
}

// lockedCluster is one node with every guard on: a token, TLS, a Redis with a
// password and client certificates, and a ZooKeeper digest on a parent znode of its own.
type lockedCluster struct {
	shell
	zooKeeper, redis, http, certificate string
	tlsFlags                            []string
	node                                *service
	// printed is all that commands and routes have shown.
	printed strings.Builder
}

func startLockedCluster(t *testing.T) *lockedCluster {
	t.Helper()
	const digest, parent = "hibase:zk-" + secret, "/hbase-locked"
	c := &lockedCluster{zooKeeper: startZooKeeper(t), certificate: newCertificate(t)}
	borrowHBase(t, dialZooKeeper(t, c.zooKeeper, digest), parent)
	c.shell = shell{t.TempDir(), []string{
		"HIBASE_ZK=" + c.zooKeeper, "HIBASE_HBASE_PARENT=" + parent,
		"HIBASE_ZK_DIGEST=" + digest, "HIBASE_TOKEN=token-" + secret,
		"HIBASE_REDIS_USER=hibase", "HIBASE_REDIS_PASSWORD=redis-" + secret,
	}}

	both := c.certificate
	c.tlsFlags = []string{"--redis-ca", both, "--redis-cert", both, "--redis-key", both, "--node-ca", both}
	var redisPort string
	c.redis, redisPort = freeAddress(t)
	c.start(t, "redis-server", "--bind", "127.0.0.1", "--port", "0", "--tls-port", redisPort, "--save", "", "--requirepass", "other-"+secret,
		"--user", "hibase", "on", ">redis-"+secret, "~hibase:*", "+@all",
		"--tls-cert-file", both, "--tls-key-file", both, "--tls-ca-cert-file", both).awaitLog(t, "Ready to accept connections")
	c.http, _ = freeAddress(t)
	c.node = c.start(t, c.server(t, "--http", c.http)...)
	c.node.awaitLog(t, "msg=listening")
	c.node.awaitLog(t, "msg=serving")
	return c
}

func (c *lockedCluster) server(t *testing.T, args ...string) []string {
	return slices.Concat([]string{
		testcluster.Program(t, "hibase-server"), "--log-level", "debug", "--redis", c.redis, "--listen", "127.0.0.1:0",
		"--tls-cert", c.certificate, "--tls-key", c.certificate,
	}, c.tlsFlags, args)
}

func (c *lockedCluster) cli(t *testing.T, args ...string) []string {
	return slices.Concat([]string{testcluster.Program(t, "hibase-cli"), "--verbose", "--local-cache", "0"}, c.tlsFlags, args)
}

func (c *lockedCluster) expect(t *testing.T, text string, fragments ...string) {
	t.Helper()
	c.printed.WriteString(text)
	expectText(t, text, fragments...)
}

func (c *lockedCluster) get(t *testing.T, route, token string) string {
	t.Helper()
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(readFile(t, c.certificate)))
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	request, err := http.NewRequest(http.MethodGet, "https://"+c.http+route, nil)
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := client.Do(request)
	must(t, err)
	defer response.Body.Close()

	body, err := io.ReadAll(response.Body)
	must(t, err)
	return response.Status + "\n" + string(body)
}

func TestLockedCluster(t *testing.T) {
	c := startLockedCluster(t)
	table := testcluster.UniqueName("locked")
	sql := func(statements string) []string {
		return c.cli(t, "sql", "--format", "json", strings.ReplaceAll(statements, "TABLE_", table))
	}
	c.expect(t, c.run(t, sql(`CREATE TABLE TABLE_ (id TEXT PRIMARY KEY, age INTEGER); INSERT INTO TABLE_ VALUES ('ann', 30);
		CREATE INDEX TABLE__by_age ON TABLE_ (age)`)...))
	drop := sql("DROP TABLE IF EXISTS TABLE_")
	t.Cleanup(func() { _ = c.command(drop).Run() }) // for a test that ends early
	const query = "SELECT id FROM TABLE_ WHERE age = 30;"

	t.Run("the right credentials reach Redis and the node", func(t *testing.T) {
		testcluster.Eventually(t, "the set is hot", func() bool {
			return strings.Contains(c.run(t, sql(query)...), `"cache_hits":1,"local_hits":0,"store_rows_read":0`)
		})
		c.expect(t, c.run(t, sql("INSERT INTO TABLE_ VALUES ('bob', 30);"+query)...), `"rows":[["ann"],["bob"]]`)
		c.expect(t, c.run(t, c.cli(t, "status")...), "serving", c.redis)
		c.expect(t, c.get(t, "/v1/status", "token-"+secret), "200 OK", `"state":"serving"`)
		metrics := c.get(t, "/metrics", "token-"+secret)
		c.expect(t, metrics, "200 OK")
		if strings.Contains(metrics, `hibase_cache_hits_total{level="redis"} 0`+"\n") {
			t.Error("the node counts no hit in Redis")
		}
	})

	t.Run("a wrong token", func(t *testing.T) {
		stranger := c.with("HIBASE_TOKEN=wrong-" + secret)
		c.expect(t, c.get(t, "/v1/status", "wrong-"+secret), "401")
		c.expect(t, stranger.run(t, c.cli(t, "status")...), "refused the token")
		c.expect(t, stranger.fail(t, sql("DELETE FROM TABLE_")...), "refused the token")
		c.expect(t, c.run(t, sql(query)...), `"rows":[["ann"],["bob"]]`)
	})

	t.Run("a client without the node's certificate", func(t *testing.T) {
		cli := testcluster.Program(t, "hibase-cli")
		c.expect(t, c.run(t, cli, "status"), "unreachable", "TLS")
		c.expect(t, c.run(t, cli, "status", "--node-ca", newCertificate(t)), "unreachable", "certificate")
	})

	t.Run("a wrong Redis password", func(t *testing.T) {
		stranger := c.with("HIBASE_REDIS_PASSWORD=wrong-" + secret)
		c.expect(t, stranger.fail(t, c.server(t, "--http", "127.0.0.1:0")...), "redis at "+c.redis, "WRONGPASS")
		c.expect(t, stranger.run(t, sql(query)...), `"rows":[["ann"],["bob"]]`)
	})

	t.Run("a wrong ZooKeeper digest", func(t *testing.T) {
		c.expect(t, c.with("HIBASE_ZK_DIGEST=hibase:wrong-"+secret).fail(t, c.cli(t, "status")...), "check the digest")
		if _, _, err := dialZooKeeper(t, c.zooKeeper, "").Children("/hibase/hbase-locked/nodes"); !errors.Is(err, zk.ErrNoAuth) {
			t.Errorf("listing the ring without the digest gave %v", err)
		}
	})

	c.run(t, drop...)
	c.node.stop()
	if !c.node.ProcessState.Success() {
		t.Errorf("the node ended with %s", c.node.ProcessState)
	}

	c.expect(t, readFile(t, c.node.logPath), "msg=stopped")
	for line := range strings.Lines(c.printed.String()) {
		if strings.Contains(line, secret) {
			t.Errorf("a secret was shown: %s", line)
		}
	}
}
