// Package index keeps index entries true to their rows, through any crash.
//
// What always holds for a table that HiBase created: a row's entry exists, and an
// entry that is not pending says exactly what its row does. A reader therefore
// takes verified entries at their word and checks pending ones against the row.
//
// A batch of rows is written in five steps:
//
//  1. Read the rows, and choose a version above all of theirs. A lone row that is
//     cached, or is being inserted, is not read: step 4 finds a wrong guess.
//  2. Write the new entries, and rewrite the old ones, as pending.
//  3. Beside step 2, have the cache hold those entries and the rows. A large batch has
//     it drop their sets instead, after step 2.
//  4. Write each row, on condition that its version has not changed.
//  5. Tell the cache the outcomes, write the new entries as verified, and delete the
//     old. A small batch is acknowledged before this.
//
// Every cell carries the version as its timestamp, so no late step can undo a
// later write. A crash after any step leaves only pending entries. Whoever meets
// them may Mend the row: the same five steps with a write that changes nothing but
// the version, which makes a write still in flight fail its condition.
//
// Step 2 also gives notice of the rows about to be written: by a mark in each, or in
// format 1 by an intent beside the catalog. A writer looks at the catalog after that,
// and a build fences the notices once every process knows its index. So a write either
// keeps up the new index, or lands before the build reads its row, or never lands.
// Until the index is known to all, nobody verifies an entry in it.
//
// An attached table has no version cell, so a write to it is conditional on the cells
// that it read. Each index keeps a record per row instead, with a version and the entry
// it has, and Sync runs the five steps on that record after the row has changed. In
// format 2, neighbours share one write for their records; page.go says how.
//
// The package serves the hibase package; programs should use that one.
package index
