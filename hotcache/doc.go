// Package hotcache decides which sets a cache should hold. It sees keys, sizes
// and visits, and has no values, I/O, clock or randomness: the same calls always
// give the same decisions. Nothing in it is safe for concurrent use.
//
// A set's heat is its number of visits, each discounted by 1-α for every period
// since. That is the score α×visits/period + (1-α)×score, times period/α.
//
// After every call:
//   - the resident sets' sizes add up to Used, which is at most the capacity;
//   - every set that left, other than by Remove or while being offered, has been
//     reported to OnEvict exactly once;
//   - pinned sets within the pinned share have not been evicted;
//   - bookkeeping is proportional to the number of resident sets.
package hotcache
