package pb

// TableSchema.
const (
	TableSchemaName      = 1
	TableSchemaAttribute = 2
	TableSchemaFamily    = 3
)

// ColumnFamilySchema.
const (
	FamilySchemaName          = 1
	FamilySchemaAttribute     = 2
	FamilySchemaConfiguration = 3
)

// The requests that start a procedure. Each NonceGroup is followed by the nonce.
const (
	CreateTableSchema     = 1
	CreateTableSplitKey   = 2
	CreateTableNonceGroup = 3

	CreateNamespaceDescriptor = 1
	CreateNamespaceNonceGroup = 2

	// DisableTableRequest and DeleteTableRequest.
	TableRequestName       = 1
	TableRequestNonceGroup = 2

	// ModifyTableRequest and ModifyColumnRequest.
	ModifyTableName  = 1
	ModifySchema     = 2
	ModifyNonceGroup = 3

	SplitRegionInfo       = 1
	SplitRegionRow        = 2
	SplitRegionNonceGroup = 3

	MergeRegionsNonceGroup = 4
)

// NamespaceDescriptor.
const NamespaceDescriptorName = 1

// ProcedureID is in the response that starts a procedure, and in the request for its result.
const ProcedureID = 1

// GetProcedureResultResponse, the values of its state, and its ForeignExceptionMessage.
const (
	ProcedureResultState     = 1
	ProcedureResultException = 5

	ProcedureRunning  = 1
	ProcedureFinished = 2

	ForeignExceptionGeneric = 2
)

// GetTableNamesResponse, and GetTableDescriptors' request and response.
const (
	TableNamesResponseName = 1

	TableDescriptorsRequestName    = 1
	TableDescriptorsResponseSchema = 1
)

// MoveRegionRequest.
const MoveRegionDestination = 2

// GetClusterStatus' request, the values of its option, its response, and ClusterStatus.
const (
	ClusterStatusRequestOption = 1

	OptionServerNames = 10

	ClusterStatusResponseStatus = 1

	ClusterStatusServerName = 11
)

// AdminRequestFlag is CompactRegionRequest's "major", and GetRegionInfoRequest's
// "compaction state".
const AdminRequestFlag = 2

// GetRegionInfoResponse.
const RegionInfoResponseCompactionState = 2
