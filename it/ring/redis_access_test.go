//go:build integration

package ring

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/testkit/contract"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// nodeRights are those that docs/operations.md gives.
const nodeRights = "~hibase:* +info +time +mget +exists +scan +set +mset +del +pexpireat"

func userWith(rights string) []string { return strings.Fields("--user ann on >secret " + rights) }

var ann = setstore.RedisAccess{User: "ann", Password: "secret"}

func TestRedisUserNeedsOnlyTheStatedRights(t *testing.T) {
	contract.RemoteSetStore(t, func(t *testing.T, check func(*testing.T, contract.SetServer)) {
		check(t, setServer(t, testcluster.Redis(t, userWith(nodeRights)...), ann))
	})
}

func TestUnfitRedisIsRefusedByName(t *testing.T) {
	host, port, err := net.SplitHostPort(testcluster.Redis(t).Address)
	must(t, err)
	_, busPort, err := net.SplitHostPort(testcluster.FreeAddress(t))
	must(t, err)

	type unfit struct {
		want    string
		options []string
		access  setstore.RedisAccess
	}
	cases := []unfit{
		{want: "it is a replica", options: []string{"--replicaof", host, port}},
		{want: "it is a replica", options: []string{"--replicaof", host, port, "--replica-read-only", "no"}},
		{want: "it is in cluster mode", options: []string{"--cluster-enabled", "yes", "--cluster-port", busPort}},
		{want: "NOREPLICAS", options: []string{"--min-replicas-to-write", "1"}},
		{"WRONGPASS", userWith(nodeRights), setstore.RedisAccess{User: "bob", Password: "secret"}},
		{"WRONGPASS", userWith(nodeRights), setstore.RedisAccess{User: "ann"}},
		{"NOPERM", userWith("~other:* +@all"), ann},
	}
	for _, right := range strings.Fields(nodeRights)[2:] {
		cases = append(cases, unfit{"refuses " + strings.ToUpper(right[1:]) + ",", userWith(nodeRights + " -" + right[1:]), ann})
	}

	for _, c := range cases {
		server := testcluster.Redis(t, c.options...)
		_, err := setstore.OwnRedis(t.Context(), c.access, server.Address, 1)
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), server.Address) || strings.Contains(err.Error(), "secret") {
			t.Errorf("with %v, OwnRedis gave %v; want %q and the address", c.options, err, c.want)
		}
		server.Kill()
	}
}

// selfSigned writes a certificate for loopback and its key, and returns who trusts it.
func selfSigned(t *testing.T) (certFile, keyFile string, client *tls.Config) {
	source := httptest.NewTLSServer(nil)
	defer source.Close()
	key, err := x509.MarshalPKCS8PrivateKey(source.TLS.Certificates[0].PrivateKey)
	must(t, err)

	write := func(kind string, der []byte) string {
		name := filepath.Join(t.TempDir(), "pem")
		must(t, os.WriteFile(name, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return name
	}

	client = &tls.Config{RootCAs: x509.NewCertPool()}
	client.RootCAs.AddCert(source.Certificate())
	return write("CERTIFICATE", source.Certificate().Raw), write("PRIVATE KEY", key), client
}

func TestCallsSucceedAfterRedisHasClosedIdleConnections(t *testing.T) {
	t.Parallel()
	cert, key, trusting := selfSigned(t)
	secure := testcluster.FreeAddress(t)
	_, port, err := net.SplitHostPort(secure)
	must(t, err)
	server := testcluster.Redis(t, "--timeout", "1", "--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no")
	admin := administer(t, server)
	statistic := func(section, name string) string { return admin.InfoMap(t.Context(), section).Item(section, name) }

	var stores []setstore.Store
	for address, access := range map[string]setstore.RedisAccess{server.Address: {}, secure: {TLS: trusting}} {
		for range 2 {
			own, err := setstore.OwnRedis(t.Context(), access, address, 1)
			must(t, err)
			defer own.Close()
			must(t, own.Lease(t.Context(), time.Now().Add(time.Hour)))
			stores = append(stores, own)
		}
	}

	// Of each kind, one reads and one writes.
	use := func() {
		for i, own := range stores {
			if i%2 == 0 {
				must(t, own.Apply(t.Context(), []setstore.Change{contract.Put("a", "1")}))
			} else if blocks, err := own.Get(t.Context(), []string{"a"}); err != nil || blocks[0] == nil {
				t.Fatalf("Get gave %q and %v", blocks, err)
			}
		}
	}

	use()
	testcluster.Eventually(t, "Redis has closed the idle connections", func() bool { return statistic("Clients", "connected_clients") == "1" })
	use()

	// A connection that is well must not be taken for a closed one.
	before := statistic("Stats", "total_connections_received")
	use()
	if after := statistic("Stats", "total_connections_received"); after != before || before == "" {
		t.Errorf("the connections made went from %s to %s", before, after)
	}
}
