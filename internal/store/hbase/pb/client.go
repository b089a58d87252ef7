package pb

// Column.
const (
	ColumnFamily    = 1
	ColumnQualifier = 2
)

// Result.
const (
	ResultCell      = 1
	ResultCellCount = 2
)

// Get, with its request and response.
const (
	GetRow    = 1
	GetColumn = 2

	GetRequestGet = 2

	GetResponseResult = 1
)

// MutationProto, and the values of its type and durability.
const (
	MutationRow         = 1
	MutationType        = 2
	MutationColumnValue = 3
	MutationAttribute   = 5
	MutationDurability  = 6
	MutationCellCount   = 8

	TypePut    = 2
	TypeDelete = 3

	SkipWAL  = 1
	AsyncWAL = 2
)

// ColumnValue.
const (
	ColumnValueFamily         = 1
	ColumnValueQualifierValue = 2
)

// QualifierValue, and the values of its delete type.
const (
	QualifierValueQualifier  = 1
	QualifierValueValue      = 2
	QualifierValueTimestamp  = 3
	QualifierValueDeleteType = 4

	DeleteMultipleVersions = 1
	DeleteFamily           = 2
)

// Condition.
const (
	ConditionRow         = 1
	ConditionFamily      = 2
	ConditionQualifier   = 3
	ConditionCompareType = 4
	ConditionComparator  = 5
	ConditionFilter      = 7
)

// MutateRequest and MutateResponse.
const (
	MutateRequestMutation  = 2
	MutateRequestCondition = 3

	MutateResponseProcessed = 2
)

// MultiRequest and MultiResponse.
const (
	MultiRequestRegionAction = 1

	MultiResponseRegionActionResult = 1
)

// RegionAction.
const (
	RegionActionAtomic    = 2
	RegionActionAction    = 3
	RegionActionCondition = 4
)

// Action.
const (
	ActionIndex       = 1
	ActionMutation    = 2
	ActionGet         = 3
	ActionServiceCall = 4
)

// RegionActionResult.
const (
	RegionActionResultEach      = 1
	RegionActionResultException = 2
	RegionActionResultProcessed = 3
)

// ResultOrException.
const (
	ResultOrExceptionIndex         = 1
	ResultOrExceptionResult        = 2
	ResultOrExceptionException     = 3
	ResultOrExceptionServiceResult = 4
)

// Scan, and the values of its read type.
const (
	ScanColumn               = 1
	ScanStartRow             = 3
	ScanStopRow              = 4
	ScanFilter               = 5
	ScanCacheBlocks          = 8
	ScanMaxResultSize        = 10
	ScanLoadFamiliesOnDemand = 13
	ScanReversed             = 15
	ScanIncludeStartRow      = 21
	ScanIncludeStopRow       = 22
	ScanReadType             = 23

	PositionalRead = 2
)

// ScanRequest.
const (
	ScanRequestScan              = 2
	ScanRequestScannerID         = 3
	ScanRequestNumberOfRows      = 4
	ScanRequestCloseScanner      = 5
	ScanRequestNextCallSeq       = 6
	ScanRequestHandlesPartials   = 7
	ScanRequestHandlesHeartbeats = 8
	ScanRequestTrackMetrics      = 9
	ScanRequestLimitOfRows       = 11
)

// ScanResponse.
const (
	ScanResponseCellsPerResult      = 1
	ScanResponseScannerID           = 2
	ScanResponseMoreResults         = 3
	ScanResponseResults             = 5
	ScanResponsePartialFlag         = 7
	ScanResponseMoreResultsInRegion = 8
	ScanResponseMetrics             = 10
	ScanResponseReadPoint           = 11
)

// ScanMetrics, each of which is a pair of a name and a number.
const ScanMetricsMetric = 1

// CoprocessorServiceCall and CoprocessorServiceResult.
const (
	ServiceCallRow     = 1
	ServiceCallService = 2
	ServiceCallMethod  = 3
	ServiceCallRequest = 4

	ServiceResultValue = 1
)

// MutateRowsRequest and MutateRowsResponse.
const (
	MutateRowsRequestMutation  = 1
	MutateRowsRequestCondition = 5

	MutateRowsResponseProcessed = 1
)
