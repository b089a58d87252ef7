package sim

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/testkit/contract"
)

const roomyCache = 1 << 20

// ringScene is the cache over one index, all of whose sets each write changes.
type ringScene struct {
	*Stage
	*contract.Index
	cluster contract.Cluster
}

func playRing(t *testing.T, scene func(ringScene)) {
	Play(t, func(s *Stage) {
		cluster := cacheCluster(s.T, s.World)
		scene(ringScene{s, contract.NewIndex(s.T, cluster), cluster})
	})
}

// client starts one, and returns its process too.
func (s ringScene) client(localBytes int64) (*cacheclient.Client, *Process) {
	c := s.cluster.NewClient(localBytes)
	return c, c.Registry.(*registry).Process
}

func (s ringScene) process(name string) *Process {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.listening[name]
}

// count counts a process's calls of one of ZooKeeper's methods from now on.
func (s ringScene) count(p *Process, method string) (calls func() int) {
	n := 0
	s.Trap(Refuse, func(c Call) bool {
		if p.Calling(ZooKeeper, method)(c) {
			n++
		}
		return false
	})

	return func() int {
		s.mu.Lock()
		defer s.mu.Unlock()
		return n
	}
}

func TestClientsOutliveAClearedZooKeeper(t *testing.T) {
	playRing(t, func(s ringScene) {
		// The old ring's epoch is far ahead of any that the new one reaches.
		for range 5 {
			s.StartNode(1)()
		}
		writer, _ := s.client(0)
		reader, _ := s.client(roomyCache)
		s.StartNode(1)
		s.Heat(reader)

		for range 2 {
			s.ClearZooKeeper()
			s.Write(writer)
			s.Read(reader)

			newcomer, _ := s.client(roomyCache)
			s.Heat(newcomer)
			s.Heat(reader)
			s.Write(writer)
			s.Read(newcomer)
			s.Read(reader)
		}
	})
}

func TestNewRingWaitsOutTheOldRingsLeases(t *testing.T) {
	for name, nodes := range map[string]int{"empty": 0, "with a node": 1} {
		t.Run(name, func(t *testing.T) {
			playRing(t, func(s ringScene) {
				s.StartNode(1)
				reader, readerProcess := s.client(0)
				s.Heat(reader)

				// These two go on in the old ring for as long as the node's lease holds.
				readerProcess.Cut(ZooKeeper, time.Minute)
				s.process("node-1").Cut(ZooKeeper, time.Minute)
				s.ClearZooKeeper()

				for range nodes {
					s.StartNode(2)
				}
				writer, _ := s.client(0)
				s.Write(writer)
				s.Read(reader)
			})
		})
	}
}

func TestOnlyTheFirstProcessWaitsForANewRing(t *testing.T) {
	playRing(t, func(s ringScene) {
		s.ClearZooKeeper()
		for _, waits := range []bool{true, false} {
			began := time.Now()
			writer, _ := s.client(0)
			s.Write(writer)
			if took := time.Since(began); (took > membership.LongestLease) != waits || (!waits && took > 20*time.Millisecond) {
				s.Errorf("a write took %v; it should wait: %v", took, waits)
			}
		}
	})
}

func TestDeposedLeaderCannotVouchForAnEmptyRing(t *testing.T) {
	playRing(t, func(s ringScene) {
		writer, writerProcess := s.client(0)
		reader, _ := s.client(0)

		// The node joins while the writer's proof is as fresh as can be.
		s.Write(writer)
		writerProcess.Strand(5 * time.Second)
		s.StartNode(1)
		s.Heat(reader)

		s.Write(writer)
		s.Read(reader)
	})
}

func TestNodeOnADeposedLeaderLosesItsLease(t *testing.T) {
	playRing(t, func(s ringScene) {
		s.StartNode(1)
		writer, _ := s.client(0)
		reader, readerProcess := s.client(roomyCache)
		s.Heat(reader)

		readerProcess.Strand(time.Minute)
		s.process("node-1").Strand(time.Minute)
		time.Sleep(SessionTimeout)
		s.Write(writer)
		if given, _ := s.Read(reader); given > 0 || len(s.Members()) > 0 {
			s.Errorf("%d sets were served, with the members %v", given, s.Members())
		}
	})
}

func TestOnlyTheFirstNodeWaitsOutAVacancy(t *testing.T) {
	playRing(t, func(s ringScene) {
		for n, waits := range []bool{true, false} {
			began := time.Now()
			s.StartNode(n)
			if took := time.Since(began); (took > membership.VacancyLease) != waits {
				s.Errorf("node %d served after %v", n, took)
			}
		}
	})
}

func TestWritersShareTheProofOfAnEmptyRing(t *testing.T) {
	const writers, lasting = 20, time.Second
	playRing(t, func(s ringScene) {
		c, p := s.client(0)
		proofs := s.count(p, "ProvedRead")
		reads := s.count(p, "Read")

		writes := make([]int, writers)
		var writing sync.WaitGroup
		for i := range writers {
			writing.Go(func() {
				for began := time.Now(); time.Since(began) < lasting; time.Sleep(100 * time.Microsecond) {
					if err := c.Invalidate(context.Background(), []string{"set"}); err != nil {
						s.Error(err)
					}
					writes[i]++
				}
			})
		}
		writing.Wait()

		total := 0
		for _, n := range writes {
			total += n
		}
		if want := int(lasting / membership.VacancyLease); proofs() < want || proofs() > want+1 || reads() > total/5 {
			s.Errorf("%d writes made %d proofs and %d reads", total, proofs(), reads())
		}
	})
}

func TestNodeStaysOutWhileItsRedisIsAReplica(t *testing.T) {
	playRing(t, func(s ringScene) {
		s.StartNode(1)
		writer, _ := s.client(0)
		reader, _ := s.client(0)
		s.Heat(reader)

		joins := s.count(s.process("node-1"), "Join")
		s.Redis(RedisOf("node-1")).Demote(40 * time.Second)
		s.Write(writer)
		s.Read(reader)
		time.Sleep(30 * time.Second)
		if joins() > 0 || len(s.Members()) > 0 {
			s.Errorf("the node joined %d times, and the members are %v", joins(), s.Members())
		}

		s.Heat(reader)
	})
}
