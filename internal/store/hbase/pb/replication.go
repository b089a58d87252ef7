package pb

// ListReplicationPeersResponse.
const ListPeersResponsePeer = 1

// ReplicationPeerDescription.
const (
	PeerDescriptionID     = 1
	PeerDescriptionState  = 2
	PeerDescriptionConfig = 3
)

// ReplicationState.
const ReplicationStateDisabled = 1

// ReplicationPeer.
const (
	PeerClusterKey        = 1
	PeerConfiguration     = 4
	PeerTable             = 5
	PeerNamespace         = 6
	PeerReplicateAll      = 8
	PeerExcludedTable     = 9
	PeerExcludedNamespace = 10
	PeerSerial            = 11
)

// TableCF.
const (
	TableCFName   = 1
	TableCFFamily = 2
)

// The requests that add, update or remove a peer.
const (
	PeerRequestID     = 1
	PeerRequestConfig = 2
	PeerRequestState  = 3
)
