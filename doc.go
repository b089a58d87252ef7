// Package hibase finds HBase rows by any column, through secondary indexes whose
// hottest parts are kept in memory.
//
// [Open] returns a [DB], on an HBase cluster or on an embedded store that needs no
// other service. [DB.Query] and [DB.Exec] run SQL, [DB.Prepare] parses it once, and
// [Rows] streams the answer. [DB.Load] imports in bulk.
//
// A query returns what a scan of its table would, with or without an index or a
// cache, and sees every write that HiBase acknowledged before it began. A failed
// write happened entirely or not at all for each row; there are no multi-row
// transactions. Other programs' writes to an attached table arrive after a short
// lag, which [WithFresh] waits out.
//
// This package and sqldriver are the API. The other packages outside internal/ are
// parts of the engine.
package hibase
