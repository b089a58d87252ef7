//go:build integration

package product

import (
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/store/zookeeper"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// hbaseShell can run deploy/run-hbase with the local cluster's jars.
func hbaseShell(t *testing.T) shell {
	t.Helper()
	_, jars, _ := strings.Cut(testcluster.Script(t, "classpath"), ":")
	dir := t.TempDir()
	return shell{dir, []string{"TMPDIR=" + dir, "HIBASE_HBASE_DATA=" + dir, "HIBASE_HBASE_JARS=" + filepath.Dir(jars)}}
}

// startZooKeeper starts an ensemble of the test's own, and returns its address.
func startZooKeeper(t *testing.T) string {
	t.Helper()
	address, port := freeAddress(t)
	sh := hbaseShell(t).with("HIBASE_HBASE_PORT=" + port)
	sh.start(t, filepath.Join(testcluster.Root(t), "deploy", "run-hbase"), "zookeeper").await(t, func() bool {
		_, err := os.Stat(filepath.Join(sh.dir, "ready"))
		return err == nil
	})
	return address
}

func dialZooKeeper(t *testing.T, address, digest string) *zookeeper.Conn {
	t.Helper()
	conn, err := zookeeper.Dial(t.Context(), zookeeper.Config{Hosts: []string{address}, Digest: digest})
	must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

// borrowHBase makes the local HBase appear in another ensemble, under parent and
// with that connection's ACL. The cluster's nodes stop until the test ends, since
// one HBase must have one ring.
func borrowHBase(t *testing.T, to *zookeeper.Conn, parent string) {
	t.Helper()
	for _, process := range testcluster.Processes(t) {
		if strings.HasPrefix(process.Name, "node-") {
			testcluster.Stop(t, process.Name)
		}
	}

	from := dialZooKeeper(t, testcluster.ZooKeeper, "")
	znodes := []string{"", "hbaseid", "master", "meta-region-server", "rs"}
	servers, _, err := from.Children("/hbase/rs")
	must(t, err)
	for _, server := range servers {
		znodes = append(znodes, "rs/"+server)
	}

	for _, znode := range znodes {
		data, _, err := from.Get(path.Join("/hbase", znode))
		must(t, err)
		_, err = to.Create(path.Join(parent, znode), data, 0, to.ACL)
		must(t, err)
	}
}
