package ring

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cespare/xxhash/v2"
)

// cluster names n members, which take the given weights in turn.
func cluster(id, n int, weights ...float64) []Member {
	members := make([]Member, n)
	for i := range members {
		members[i] = Member{fmt.Sprintf("node-%d.cluster-%d:7000", i, id), weights[i%len(weights)]}
	}
	return members
}

func keys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = "set/" + strconv.Itoa(i)
	}
	return keys
}

func TestOwnerIsNearestByWeightedDistance(t *testing.T) {
	for _, weights := range [][]float64{{1}, {1, 2, 3, 4, 5}, {0.01, 1000, 1, 999, 1}} {
		members := cluster(0, 5, weights...)
		r := New(members)
		nodes, byRank := placeNodes(members)
		for _, key := range keys(2000) {
			position := uint32(xxhash.Sum64String(key) >> 32)
			want := -1
			nearest := math.Inf(1)
			for _, node := range nodes {
				member := int(byRank[uint32(node)])
				if d := float64(position-uint32(node>>32)) / members[member].Weight; d < nearest {
					want, nearest = member, d
				}
			}

			if got := r.Owner(key); got != want {
				t.Fatalf("weights %v: Owner(%q) = %d, want %d", weights, key, got, want)
			}
		}
	}
}

func TestSharesFollowWeights(t *testing.T) {
	worst := 0.0
	for _, weights := range [][]float64{{1}, {0.01}, {0.01, 0.03}, {1, 2, 8}, {0.01, 1, 1000}} {
		for id := range 80 {
			members := cluster(id, 3+id%8, weights...)
			r := New(members)
			total := 0.0
			for _, m := range members {
				total += m.Weight
			}

			for i, m := range members {
				ratio := r.Share(i) / (m.Weight / total)
				worst = max(worst, ratio)
				if ratio > 1.15 || ratio < 0.85 {
					t.Errorf("%v owns %.3f times its share among %v", m, ratio, members)
				}
			}
		}
	}
	t.Logf("largest share: %.3f times the fair one", worst)
}

func TestNewMemberTakesKeysOnlyForItself(t *testing.T) {
	keys := keys(20_000)
	for id := range 40 {
		members := cluster(id, 4, 1)
		if id%2 == 1 {
			members = cluster(id, 4, 4, 0.5, 1.5, 2)
		}

		before := New(members[:3])
		after := New(members)
		moved := 0.0
		for _, key := range keys {
			if owner := after.Owner(key); owner == 3 {
				moved += 1 / float64(len(keys))
			} else if owner != before.Owner(key) {
				t.Fatalf("%q moved between old members of %v", key, members)
			}
		}

		if moved > 0.3 || math.Abs(moved-after.Share(3)) > 0.015 {
			t.Errorf("%.3f of the keys moved, for a share of %.3f", moved, after.Share(3))
		}
	}
}

func TestOrderOfMembersDoesNotMatter(t *testing.T) {
	members := cluster(0, 200, 1, 1, 2) // enough for virtual nodes to collide
	shuffled := slices.Clone(members)
	rand.New(rand.NewPCG(1, 0)).Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	same := func(a, b arc) bool { return a.start == b.start && members[a.owner] == shuffled[b.owner] }
	if !slices.EqualFunc(New(members).arcs, New(shuffled).arcs, same) {
		t.Error("the rings differ")
	}
}

func TestEdgeCases(t *testing.T) {
	if r := New(nil); r.Owner("k") != -1 || r.Share(0) != 0 {
		t.Error("an empty ring has an owner")
	}
	if r := New(cluster(0, 1, 1)); r.Owner("") != 0 || r.Share(0) != 1 || r.Share(-1) != 0 {
		t.Error("a lone member does not own everything")
	}

	r := New(cluster(0, 4, 0, -1, math.NaN(), math.Inf(1)))
	if !slices.Equal(r.arcs, New(cluster(0, 4, 1)).arcs) {
		t.Error("unusable weights do not count as 1")
	}
	if n := testing.AllocsPerRun(100, func() { r.Owner("key") }); n != 0 {
		t.Errorf("Owner allocates %v times", n)
	}
}

func BenchmarkOwner(b *testing.B) {
	for _, n := range []int{3, 1000} {
		r := New(cluster(0, n, 1))
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			key := []byte("index/set/000000") // never the same twice
			for i := uint32(0); b.Loop(); i++ {
				binary.BigEndian.PutUint32(key[12:], i)
				r.Owner(string(key))
			}
		})
	}
}

func BenchmarkNew(b *testing.B) {
	members := cluster(0, 3, 1)
	for b.Loop() {
		New(members)
	}
}
