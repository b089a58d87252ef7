package ring

import "math"

// A claim is a virtual node's hold on the positions after it. It is the nearest
// at its own position, and stays so until the next virtual node or until an
// earlier, heavier claim overtakes it.
type claim struct {
	position, weight float64
	until            float64 // where the claim below it on the stack takes over
	owner            int32
}

// A sweeper walks the circle, keeping the claims that can still win.
type sweeper struct {
	stack []claim // weights fall towards the top, which is the present owner
	arcs  []arc
}

// sweep cuts the circle into arcs, at most two for each virtual node.
func sweep(members []Member) []arc {
	nodes, byRank := placeNodes(members)
	s := sweeper{arcs: make([]arc, 1, len(nodes)+1)}

	// The first lap only finds the claims that reach across position 0.
	for _, lap := range []float64{-circle, 0} {
		for _, node := range nodes {
			owner := byRank[uint32(node)]
			position := lap + float64(node>>32)
			s.advance(position)
			s.push(claim{position: position, weight: members[owner].weight(), owner: owner})
		}
	}
	s.advance(circle)
	return s.arcs
}

// advance retires the claims that are overtaken before position.
func (s *sweeper) advance(position float64) {
	for top := len(s.stack) - 1; top > 0 && s.stack[top].until < position; top-- {
		s.startArc(s.stack[top].until, s.stack[top-1].owner)
		s.stack = s.stack[:top]
	}
}

// push adds a claim, dropping those that it outlasts.
func (s *sweeper) push(c claim) {
	c.until = math.Inf(1)
	for len(s.stack) > 0 {
		top := s.stack[len(s.stack)-1]
		if top.weight > c.weight {
			until := c.position + math.Ceil((c.position-top.position)*c.weight/(top.weight-c.weight))
			if until < top.until {
				c.until = until
				break
			}
		}
		s.stack = s.stack[:len(s.stack)-1]
	}
	s.stack = append(s.stack, c)
	s.startArc(c.position, c.owner)
}

func (s *sweeper) startArc(position float64, owner int32) {
	start := uint32(max(position, 0))
	switch last := &s.arcs[len(s.arcs)-1]; {
	case last.start == start:
		last.owner = owner
	case last.owner != owner:
		s.arcs = append(s.arcs, arc{start, owner})
	}
}
