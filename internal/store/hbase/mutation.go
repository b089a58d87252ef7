package hbase

import (
	"encoding/binary"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// mutationKind is MutationProto's mutate_type.
type mutationKind uint64

const (
	putKind    mutationKind = 2
	deleteKind mutationKind = 3
)

var bothKinds = []mutationKind{putKind, deleteKind}

// kinds returns the HBase mutations that a non-empty m takes.
func kinds(m *store.Mutation) []mutationKind {
	switch {
	case len(m.Deletes) == 0:
		return bothKinds[:1]
	case len(m.Puts) == 0:
		return bothKinds[1:]
	}
	return bothKinds
}

func soleKind(m *store.Mutation) mutationKind { return kinds(m)[0] }

// placement says where a mutation's cells travel.
type placement bool

const (
	inBlock placement = true
	inline  placement = false
)

// mutation writes the fields of a MutationProto for m's puts or its deletes.
func (e *encoder) mutation(m *store.Mutation, kind mutationKind, options WriteOptions, place placement) {
	const skipWAL, asyncWAL = 1, 2
	e.Bytes(1, m.Key)
	e.Uint(2, uint64(kind))
	switch {
	case m.Conditional():
	case options.SkipWAL:
		e.Uint(6, skipWAL)
	case m.Lazy:
		e.Uint(6, asyncWAL)
	}

	if kind == deleteKind {
		e.deletes(m, place)
		return
	}
	if options.TTL > 0 {
		e.Pair(5, "_ttl", string(binary.BigEndian.AppendUint64(nil, uint64(max(options.TTL.Milliseconds(), 1)))))
	}
	e.puts(m, place)
}

func (e *encoder) puts(m *store.Mutation, place placement) {
	if place == inBlock {
		e.Uint(8, uint64(len(m.Puts)))
		for i := range m.Puts {
			e.cells = wire.AppendCell(e.cells, m.Key, wire.Put, &m.Puts[i])
		}
		return
	}

	for rest := m.Puts; len(rest) > 0; {
		family := rest[0].Family
		e.Message(3, func() {
			e.Bytes(1, family)
			for ; len(rest) > 0 && string(rest[0].Family) == string(family); rest = rest[1:] {
				e.Message(2, func() {
					e.Bytes(1, rest[0].Qualifier)
					e.Bytes(2, rest[0].Value)
					e.Uint(3, uint64(rest[0].Timestamp))
				})
			}
		})
	}
}

func (e *encoder) deletes(m *store.Mutation, place placement) {
	const allVersions, wholeFamily = 1, 2
	if place == inBlock {
		e.Uint(8, uint64(len(m.Deletes)))
	}

	for _, t := range m.Deletes {
		cellType := wire.DeleteColumn
		deleteType := uint64(allVersions)
		if t.WholeFamily {
			cellType = wire.DeleteFamily
			deleteType = wholeFamily
			t.Qualifier = nil
		}
		if place == inBlock {
			e.cells = wire.AppendCell(e.cells, m.Key, cellType, &store.Cell{Family: t.Family, Qualifier: t.Qualifier, Timestamp: t.Timestamp})
			continue
		}

		e.Message(3, func() {
			e.Bytes(1, t.Family)
			e.Message(2, func() {
				e.Bytes(1, t.Qualifier)
				e.Uint(3, uint64(t.Timestamp))
				e.Uint(4, deleteType)
			})
		})
	}
}

// condition writes the fields of a Condition.
func (e *encoder) condition(m *store.Mutation) {
	e.Bytes(pb.ConditionRow, m.Key)

	// HBase's plain form reads one column, and takes an empty value for an absent one.
	plain := m.If
	if tests := m.IfAll; len(tests) == 1 && tests[0].Op == store.Equal && len(tests[0].Value) > 0 {
		plain = &store.Condition{Family: tests[0].Family, Qualifier: tests[0].Qualifier, Value: tests[0].Value}
	}
	if plain == nil {
		e.conditionFilter(pb.ConditionFilter, m.IfAll)
		return
	}

	e.Bytes(pb.ConditionFamily, plain.Family)
	e.Bytes(pb.ConditionQualifier, plain.Qualifier)
	e.Uint(pb.ConditionCompareType, pb.Equal)
	e.comparator(pb.ConditionComparator, plain.Value)
}
