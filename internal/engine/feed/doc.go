// Package feed follows other programs' writes to attached tables, by posing as an
// HBase replication peer.
//
// What always holds: HBase is told that an edit has arrived only when its row has
// been synced, or its key parked in the catalog's table for a node to sync later.
// No value is taken from an edit, only its row and column, so edits may come twice,
// in any order and at any node. A crash leaves the edit in HBase's log, which sends it
// again.
//
// An edit may arrive before a node has heard of its table or index, and is then
// dropped. That is safe because a build waits out the catalog's lease before it
// scans: a dropped edit is older than the scan.
//
// An edit may also arrive before its write can be read:
//
//	server: logs a = 2
//	feed:   gets the edit, reads a = 1, finds the index right, acknowledges
//	server: puts a = 2 in memory
//
// So the feed first waits until the region's read point has passed the edit.
//
// To learn that it has caught up, a process writes a marker through each region
// server's log, into a table of HiBase's own, and a node writes that it has seen
// it. One batch travels as parallel calls, so that proves nothing yet; but the
// next batch waits for them all, so a second marker does. A dead server's log takes
// no marker, and is waited for until HBase has removed it from its queues.
package feed
