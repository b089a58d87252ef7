// Package pb names the fields and enum values of the protobuf messages that
// HiBase exchanges with HBase. A field's constant is its message's name followed
// by its own, as in HBase's .proto files. Fields that HiBase does not use are
// left out.
package pb

// ServerName.
const (
	ServerNameHost      = 1
	ServerNamePort      = 2
	ServerNameStartCode = 3
)

// TableName.
const (
	TableNameNamespace = 1
	TableNameQualifier = 2
)

// RegionSpecifier, and the values of its type.
const (
	RegionSpecifierType  = 1
	RegionSpecifierValue = 2

	ByRegionName  = 1
	ByEncodedName = 2
)

// RequestRegion is the RegionSpecifier in every request about one region, and in
// a RegionAction.
const RequestRegion = 1

// RegionInfo.
const (
	RegionInfoID       = 1
	RegionInfoStartKey = 3
	RegionInfoEndKey   = 4
	RegionInfoSplit    = 6
)

// BytesPair, NameBytesPair and NameStringPair.
const (
	PairName  = 1
	PairValue = 2
)

// Cell.
const (
	CellRow       = 1
	CellFamily    = 2
	CellQualifier = 3
	CellTimestamp = 4
	CellValue     = 6
	CellTags      = 7
)

// ZnodeServer is the ServerName in the znodes of the master and of hbase:meta.
const ZnodeServer = 1

// RegionServerInfo, which is the content of a region server's znode.
const RegionServerInfoVersion = 2

// TableState, which is a cell of hbase:meta, and the values of its state.
const (
	TableStateState = 1

	TableEnabled  = 0
	TableDisabled = 1
)
