// Package diskcache keeps values in one file, as a level under a memory cache.
//
// The file is a circular log: one goroutine writes each value after the last,
// over the oldest. Keys, positions and checksums are held only in memory, so
// nothing from before a restart can be served, and a read proves that its bytes
// are those of the very Put that the index names.
//
// Invariants:
//   - Get returns the value of the key's latest Put, or misses. A Put that is
//     dropped still hides earlier ones.
//   - A Get that starts after Remove has returned serves no earlier Put.
//   - Only Get and Close wait for the disk, and only for a bounded time. No lock
//     is held across I/O.
//   - The index, the queue and the reads in flight have bounded memory, and the
//     file never exceeds the given size.
package diskcache
