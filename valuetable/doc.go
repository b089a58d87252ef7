// Package valuetable answers "which sets does this range touch?". Hashing a set
// onto the ring loses its order, so each index keeps an ordered list of them.
//
// An auto index is cut by a Layout: a sorted list of boundary keys that covers
// every possible entry, so no write can add a set. A layout is immutable, stored
// beside the catalog and held in memory. As data grows, shrinks or skews, the
// index is repartitioned: a Drawer chooses the new boundaries, and Redrawing puts
// them into use.
//
// An exact or fixed-width index has a set for each Bucket of leading values, and
// lists those in use in its own table:
//
//	key:   'v', then the bucket's first key without its 'e'
//	value: 00, then the key that ends the bucket
//
// Listings sort as their buckets do, since they share their bytes. A writer lists
// a bucket together with its pending entry and nothing unlists one, so the list
// may name an empty set and never omits a full one. Such an index's Layout cuts
// the listings into pages, which are cached like any other set.
//
// The package serves the hibase package; programs should use that one.
package valuetable
