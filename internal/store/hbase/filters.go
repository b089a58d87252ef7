package hbase

import (
	"bytes"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
)

const filterPackage = "org.apache.hadoop.hbase.filter."

var compareTypes = [...]uint64{
	store.Equal:          pb.Equal,
	store.NotEqual:       pb.NotEqual,
	store.Less:           pb.Less,
	store.LessOrEqual:    pb.LessOrEqual,
	store.Greater:        pb.Greater,
	store.GreaterOrEqual: pb.GreaterOrEqual,
	// These two compare with the empty value, which no value is below.
	store.Present: pb.GreaterOrEqual,
	store.Absent:  pb.Less,
}

// filter writes one of HBase's own filters as field num.
func (e *encoder) filter(num protowire.Number, class string, fill func()) {
	e.Message(num, func() {
		e.String(pb.FilterName, filterPackage+class)
		e.Message(pb.FilterSerialized, fill)
	})
}

// filterList joins the count filters that fill writes as the field it is given.
// A list costs the server a step for each cell, so one filter stands alone.
func (e *encoder) filterList(num protowire.Number, operator uint64, count int, fill func(protowire.Number)) {
	if count <= 1 {
		fill(num)
		return
	}

	e.filter(num, "FilterList", func() {
		e.Uint(pb.FilterListOperator, operator)
		fill(pb.FilterListFilter)
	})
}

func (e *encoder) comparator(num protowire.Number, value []byte) {
	e.Message(num, func() {
		e.String(pb.ComparatorName, filterPackage+"BinaryComparator")
		e.Message(pb.ComparatorSerialized, func() {
			e.Message(pb.BinaryComparatorComparable, func() { e.Bytes(pb.ComparableValue, value) })
		})
	})
}

// cellTest writes a filter that passes a whole row or none of it.
func (e *encoder) cellTest(num protowire.Number, test *store.CellTest) {
	value := test.Value
	if test.Op == store.Present || test.Op == store.Absent {
		value = nil
	}

	e.filter(num, "SingleColumnValueFilter", func() {
		e.Bytes(pb.ColumnValueFilterFamily, test.Family)
		e.Bytes(pb.ColumnValueFilterQualifier, test.Qualifier)
		e.Uint(pb.ColumnValueFilterCompareOp, compareTypes[test.Op])
		e.comparator(pb.ColumnValueFilterComparator, value)
		e.Bool(pb.ColumnValueFilterFilterIfMissing, test.Op != store.Absent)
		e.Bool(pb.ColumnValueFilterLatestVersionOnly, true)
	})
}

// scanFilter writes what narrows a scan beyond its first and last key, if anything does.
func (e *encoder) scanFilter(scan *store.Scan, ranges []store.Range) {
	count := len(scan.Filter)
	if len(ranges) > 1 {
		count++
	}
	if scan.KeysOnly {
		count += 2
	}

	e.filterList(pb.ScanFilter, pb.MustPassAll, count, func(num protowire.Number) {
		// The ranges come first, so that the other filters see no row outside them.
		if len(ranges) > 1 {
			e.rangeFilter(num, ranges, scan.Reverse)
		}

		for _, tests := range scan.Filter {
			e.filterList(num, pb.MustPassOne, len(tests), func(num protowire.Number) {
				for i := range tests {
					e.cellTest(num, &tests[i])
				}
			})
		}

		if scan.KeysOnly {
			e.filter(num, "FirstKeyOnlyFilter", func() {})
			e.filter(num, "KeyOnlyFilter", func() { e.Bool(pb.KeyOnlyFilterLengthAsValue, false) })
		}
	})
}

func (e *encoder) rangeFilter(num protowire.Number, ranges []store.Range, reverse bool) {
	e.filter(num, "MultiRowRangeFilter", func() {
		for _, r := range ranges {
			// Reversed, the filter takes an open end for the lowest and loses ranges.
			toLastKey := reverse && len(r.Stop) == 0
			if toLastKey {
				r.Stop = bytes.Repeat([]byte{0xff}, store.MaxKeySize)
			}

			e.Message(pb.RowRangeFilterRange, func() {
				e.Bytes(pb.RowRangeStart, r.Start)
				e.Bool(pb.RowRangeStartInclusive, true)
				e.Bytes(pb.RowRangeStop, r.Stop)
				e.Bool(pb.RowRangeStopInclusive, toLastKey)
			})
		}
	})
}

// conditionFilter writes a filter that lets some cell through if all tests
// hold, one of which needs its cell to be there. The server evaluates it on the
// whole row, which may be huge, so it first skips the columns that are not tested.
func (e *encoder) conditionFilter(num protowire.Number, tests []store.CellTest) {
	families := distinct(tests, func(t *store.CellTest) []byte { return t.Family })
	qualifiers := distinct(tests, func(t *store.CellTest) []byte { return t.Qualifier })

	e.filterList(num, pb.MustPassAll, 2+len(tests), func(num protowire.Number) {
		e.filterList(num, pb.MustPassOne, len(families), func(num protowire.Number) {
			for _, family := range families {
				e.familyFilter(num, family)
			}
		})

		e.filter(num, "MultipleColumnPrefixFilter", func() {
			for _, qualifier := range qualifiers {
				e.Bytes(pb.ColumnPrefixFilterPrefix, qualifier)
			}
		})

		for i := range tests {
			e.cellTest(num, &tests[i])
		}
	})
}

func (e *encoder) familyFilter(num protowire.Number, family []byte) {
	e.filter(num, "FamilyFilter", func() {
		e.Message(pb.FamilyFilterCompare, func() {
			e.Uint(pb.CompareFilterOp, pb.Equal)
			e.comparator(pb.CompareFilterComparator, family)
		})
	})
}

// distinct returns the tests' families or qualifiers, sorted.
func distinct(tests []store.CellTest, name func(*store.CellTest) []byte) [][]byte {
	names := make([][]byte, len(tests))
	for i := range tests {
		names[i] = name(&tests[i])
	}
	slices.SortFunc(names, bytes.Compare)
	return slices.CompactFunc(names, bytes.Equal)
}
