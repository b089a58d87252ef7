//go:build integration

package product

import (
	"net"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestClustersThatCannotBeUsedAreNamedInTime(t *testing.T) {
	nobody, _ := freeAddress(t)
	kerberos, port := freeAddress(t)
	conf := filepath.Join(testcluster.Root(t), "deploy", "hbase")
	shell{}.start(t, "java", "@"+filepath.Join(conf, "jvm.options"), "-cp", testcluster.Script(t, "classpath"),
		"testdata/KerberosServer.java", port).awaitLog(t, "listening for Kerberos clients")
	ensemble := startZooKeeper(t)
	announce(t, ensemble, "/kerberos", kerberos)
	announce(t, ensemble, "/dead", nobody)
	cli := testcluster.Program(t, "hibase-cli")
	var cases sync.WaitGroup // they only wait, so all run at once, however few the cores
	for _, c := range []struct{ name, zooKeeper, parent, message string }{
		{"no ZooKeeper", nobody, "/hbase", "cannot reach ZooKeeper at " + nobody},
		{"another parent znode", ensemble, "/hbase", "with /hbase as its parent znode?"},
		{"no region server", ensemble, "/dead", nobody},
		{"Kerberos", ensemble, "/kerberos", kerberos + " requires Kerberos, which is not supported"},
	} {
		cases.Go(func() {
			t.Run(c.name, func(t *testing.T) {
				start := time.Now()
				expectText(t, shell{}.fail(t, cli, "status", "--zk", c.zooKeeper, "--hbase-parent", c.parent), c.message)
				if took := time.Since(start); took > 10*time.Second {
					t.Errorf("the message took %s", took)
				}
			})
		})
	}
	cases.Wait()
}

// announce names the server of hbase:meta under a parent znode, as HBase does.
func announce(t *testing.T, ensemble, parent, address string) {
	t.Helper()
	host, portText, _ := net.SplitHostPort(address)
	port, err := strconv.ParseUint(portText, 10, 16)
	must(t, err)
	server := protowire.AppendString(protowire.AppendTag(nil, 1, protowire.BytesType), host)
	server = protowire.AppendVarint(protowire.AppendTag(server, 2, protowire.VarintType), port)
	conn := dialZooKeeper(t, ensemble, "")
	_, err = conn.Create(parent, nil, 0, conn.ACL)
	must(t, err)
	_, err = conn.Create(parent+"/meta-region-server", protowire.AppendBytes(protowire.AppendTag([]byte("PBUF"), 1, protowire.BytesType), server), 0, conn.ACL)
	must(t, err)
}
