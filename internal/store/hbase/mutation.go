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
	putKind    mutationKind = pb.TypePut
	deleteKind mutationKind = pb.TypeDelete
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

// placement says where a mutation's cells travel.
type placement bool

const (
	inBlock placement = true
	inline  placement = false
)

// mutation writes the fields of a MutationProto for m's puts or its deletes.
func (e *encoder) mutation(m *store.Mutation, kind mutationKind, options WriteOptions, place placement) {
	e.Bytes(pb.MutationRow, m.Key)
	e.Uint(pb.MutationType, uint64(kind))
	switch {
	case m.Conditional(): // no reader may see it before it is durable
	case options.SkipWAL:
		e.Uint(pb.MutationDurability, pb.SkipWAL)
	case m.Lazy:
		e.Uint(pb.MutationDurability, pb.AsyncWAL)
	}

	if kind == deleteKind {
		e.deletes(m, place)
		return
	}
	if options.TTL > 0 {
		e.Pair(pb.MutationAttribute, "_ttl", string(binary.BigEndian.AppendUint64(nil, uint64(max(options.TTL.Milliseconds(), 1)))))
	}
	e.puts(m, place)
}

func (e *encoder) puts(m *store.Mutation, place placement) {
	if place == inBlock {
		e.Uint(pb.MutationCellCount, uint64(len(m.Puts)))
		for i := range m.Puts {
			e.cells = wire.AppendCell(e.cells, m.Key, wire.Put, &m.Puts[i])
		}
		return
	}

	for rest := m.Puts; len(rest) > 0; {
		family := rest[0].Family
		e.Message(pb.MutationColumnValue, func() {
			e.Bytes(pb.ColumnValueFamily, family)
			for ; len(rest) > 0 && string(rest[0].Family) == string(family); rest = rest[1:] {
				e.Message(pb.ColumnValueQualifierValue, func() {
					e.Bytes(pb.QualifierValueQualifier, rest[0].Qualifier)
					e.Bytes(pb.QualifierValueValue, rest[0].Value)
					e.Uint(pb.QualifierValueTimestamp, uint64(rest[0].Timestamp))
				})
			}
		})
	}
}

func (e *encoder) deletes(m *store.Mutation, place placement) {
	if place == inBlock {
		e.Uint(pb.MutationCellCount, uint64(len(m.Deletes)))
	}

	for _, t := range m.Deletes {
		cellType := wire.DeleteColumn
		deleteType := uint64(pb.DeleteMultipleVersions)
		if t.WholeFamily {
			cellType = wire.DeleteFamily
			deleteType = pb.DeleteFamily
			t.Qualifier = nil
		}
		if place == inBlock {
			e.cells = wire.AppendCell(e.cells, m.Key, cellType, &store.Cell{Family: t.Family, Qualifier: t.Qualifier, Timestamp: t.Timestamp})
			continue
		}

		e.Message(pb.MutationColumnValue, func() {
			e.Bytes(pb.ColumnValueFamily, t.Family)
			e.Message(pb.ColumnValueQualifierValue, func() {
				e.Bytes(pb.QualifierValueQualifier, t.Qualifier)
				e.Uint(pb.QualifierValueTimestamp, uint64(t.Timestamp))
				e.Uint(pb.QualifierValueDeleteType, deleteType)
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
