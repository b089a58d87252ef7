package pb

// ConnectionHeader.
const (
	ConnectionHeaderUser       = 1
	ConnectionHeaderService    = 2
	ConnectionHeaderCodec      = 3
	ConnectionHeaderCompressor = 4
	ConnectionHeaderVersion    = 5
)

// UserInformation.
const UserInformationEffectiveUser = 1

// VersionInfo. The fields from its URL to its checksum are required texts.
const (
	VersionInfoVersion  = 1
	VersionInfoURL      = 2
	VersionInfoChecksum = 6
	VersionInfoMajor    = 7
	VersionInfoMinor    = 8
)

// RequestHeader.
const (
	RequestHeaderCallID        = 1
	RequestHeaderMethod        = 3
	RequestHeaderHasParam      = 4
	RequestHeaderCellBlockMeta = 5
	RequestHeaderPriority      = 6
	RequestHeaderTimeout       = 7
)

// ResponseHeader.
const (
	ResponseHeaderCallID        = 1
	ResponseHeaderException     = 2
	ResponseHeaderCellBlockMeta = 3
)

// CellBlockMeta.
const CellBlockMetaLength = 1

// ExceptionResponse. The exceptions in a Multi and in a procedure's result have
// the first two fields too.
const (
	ExceptionClass      = 1
	ExceptionTrace      = 2
	ExceptionDoNotRetry = 5
)
