// Package builder fills a new index from the rows that its table already has.
//
// A build is a list of splits: ranges of row keys, at least one per region when it
// was planned. The list is stored once, after every writer has heard of the index
// and those who had not are fenced. Any number of processes may then work on any
// splits, twice or twice at once, because the writes are idempotent and lose to
// live ones; see index.Backfill.
//
// A checkpoint says that every row of its split below a key has been written. A
// crash leaves an older checkpoint, and the work after it is done again. Whoever
// finds all splits done partitions the index into sets and makes it ready; until
// then no query uses it.
//
// The package serves the hibase package; programs should use that one.
package builder
