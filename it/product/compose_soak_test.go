//go:build integration && soak

package product

import (
	"cmp"
	"os"
	"path/filepath"
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// The master takes the place of the local cluster's, and the region server joins it.
func TestComposeRunsHBaseOutsideContainers(t *testing.T) {
	o := outside{loadCompose(t), map[string]string{}}
	state := cmp.Or(os.Getenv("HIBASE_CLUSTER_DIR"), filepath.Join(testcluster.Root(t), ".cluster"))
	data := "HIBASE_HBASE_DATA=" + filepath.Join(state, "data", "hbase")
	testcluster.Stop(t, "master")
	o.startJava(t, "master", data)
	before, err := testcluster.HBase(t).Servers(t.Context())
	must(t, err)
	o.startJava(t, "regionserver", data, "HIBASE_HBASE_PORT="+o.port(t, "regionserver:16020"))
	if after, err := testcluster.HBase(t).Servers(t.Context()); len(after) != len(before)+1 {
		t.Errorf("the master knows the region servers %v (%v), and before knew %v", after, err, before)
	}
}
