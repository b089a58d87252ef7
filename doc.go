// Package hibase finds HBase rows by any column, through secondary indexes whose
// hottest parts are kept in memory.
//
// [Open] returns a [DB], on an HBase cluster or on an embedded store that needs no
// other service. [DB.Query] and [DB.Exec] run SQL, [DB.Prepare] parses it once, and
// [Rows] streams the answer. [DB.Load] imports in bulk.
//
// A query returns what a scan of its table would, with or without an index or a
// cache, and sees every write that HiBase acknowledged before it began. A failed
// write happened entirely or not at all for each row, and [ErrUnknownOutcome] marks
// one that cannot tell which. There are no multi-row transactions. Other programs'
// writes to an attached table arrive after a short lag, which [WithFresh] waits out.
//
// # Compatibility
//
// This package and sqldriver are the API, and all that a program needs. The other
// packages outside internal/ (index, query, valuetable, builder, hotcache and ring)
// are parts of the engine, and many of their functions take internal types.
//
// A program that uses any of these packages keeps compiling and working with later
// releases: nothing exported is removed or changed, no method is added to an exported
// interface, and a comparable struct stays comparable. Structs may gain fields, so
// name the fields in literals. Nothing under internal/ is promised, but for the
// methods of [Value] and [Type].
package hibase
