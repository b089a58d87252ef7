// Package index keeps index entries true to their rows, through any crash.
//
// What always holds for a table that HiBase created: a row's entry exists, and an
// entry that is not pending says exactly what its row does. A reader therefore
// takes verified entries at their word and checks pending ones against the row.
//
// A batch of rows is written in five steps, each one round trip:
//
//  1. Read the rows, and choose a version above all of theirs.
//  2. Write the new entries, and rewrite the old ones, as pending.
//  3. Have the cache drop the sets concerned.
//  4. Write each row, on condition that its version has not changed.
//  5. Write the new entries as verified, and delete the old.
//
// Every cell carries the version as its timestamp, so no late step can undo a
// later write. A crash after any step leaves only pending entries. Whoever meets
// them may Mend the row: the same five steps with a write that changes nothing but
// the version, which makes a write still in flight fail its condition.
//
// Step 2 also records an intent: the keys about to be written. A writer looks at
// the catalog after that, and a build Fences the intents after the catalog has
// spread. So a write either keeps up the new index, or lands before the build's
// scan, or never lands. Until then, nobody verifies an entry in the new index.
//
// An attached table has no version cell. Each index keeps a record per row
// instead, with a version and the entry it has, and Sync runs the five steps on
// that record after the row has changed.
//
// The package serves the hibase package; programs should use that one.
package index
