//go:build integration && soak

package it

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestSoakCacheFaultsInAnyOrder(t *testing.T) {
	faults := slices.Repeat(cacheFaults, 2)
	rand.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	strikeTheCache(t, faults)
}

func TestSoakHBaseFaults(t *testing.T) {
	restart := hbaseFault{"RegionServerRestarts", bounds{hbaseIsDown: true}, killRegionServer}
	strikeHBase(t, []hbaseFault{
		restart, restart, restart,
		{"RegionServerIsSilent", bounds{hbaseIsDown: true}, func(t *testing.T, s storm) {
			s.place(t)
			testcluster.Freeze(t, secondServer)
			s.awaitBoth(t)
			testcluster.Kill(t, secondServer)
		}},
		{"ZooKeeperIsSilent", bounds{query: slowestQuery}, func(t *testing.T, s storm) {
			testcluster.Freeze(t, "zookeeper")
			s.awaitDistrust(t)
			testcluster.Thaw(t, "zookeeper")
		}},
	})
}

func TestSoakOneValueWithAMillionRows(t *testing.T) { splitOneHugeValue(t, 1_000_000, 20) }
