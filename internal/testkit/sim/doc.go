// Package sim runs HiBase's production engines, nodes and builds in a world whose
// store, Redis servers, membership and network misbehave, on the clock of a
// testing/synctest bubble.
//
// A History draws a cluster, a workload and its faults from a seed, and checks
// every statement as it ends. The oracle never looks at an index or a cache. It
// knows each form that each row has had in the store, and which statement gave it
// that form. Statements that were combined are checked when the history ends, since
// only then have they all reported.
//
// A call's fate is a hash of the seed, the caller, the call and the time. It does
// not depend on the order in which goroutines happen to run, so a seed replays,
// except where two of them act on the same state in the same nanosecond.
//
// A frozen process neither sends nor receives, and starts no statement. Its
// timers still fire. Clocks may be offset, but all run at one rate.
//
// A test that wants one interleaving uses a World without Weather, and stops the
// calls that it cares about in a Trap.
package sim
