package pb

// The values of CompareType.
const (
	Less           = 0
	LessOrEqual    = 1
	Equal          = 2
	NotEqual       = 3
	GreaterOrEqual = 4
	Greater        = 5
)

// Filter.
const (
	FilterName       = 1
	FilterSerialized = 2
)

// Comparator, BinaryComparator and ByteArrayComparable.
const (
	ComparatorName       = 1
	ComparatorSerialized = 2

	BinaryComparatorComparable = 1

	ComparableValue = 1
)

// FilterList, and the values of its operator.
const (
	FilterListOperator = 1
	FilterListFilter   = 2

	MustPassAll = 1
	MustPassOne = 2
)

// SingleColumnValueFilter.
const (
	ColumnValueFilterFamily            = 1
	ColumnValueFilterQualifier         = 2
	ColumnValueFilterCompareOp         = 3
	ColumnValueFilterComparator        = 4
	ColumnValueFilterFilterIfMissing   = 5
	ColumnValueFilterLatestVersionOnly = 6
)

// FamilyFilter and the CompareFilter in it.
const (
	FamilyFilterCompare = 1

	CompareFilterOp         = 1
	CompareFilterComparator = 2
)

// MultipleColumnPrefixFilter.
const ColumnPrefixFilterPrefix = 1

// KeyOnlyFilter.
const KeyOnlyFilterLengthAsValue = 1

// MultiRowRangeFilter and RowRange.
const (
	RowRangeFilterRange = 1

	RowRangeStart          = 1
	RowRangeStartInclusive = 2
	RowRangeStop           = 3
	RowRangeStopInclusive  = 4
)
