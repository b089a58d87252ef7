package feed

import "github.com/hibase-db/hibase/internal/data/catalog"

// refuseForeign returns an error if the feed follows a table that this build cannot
// use, and that concerns the caller. Taking it for detached would lose its edits,
// which must wait for a node that knows it.
func refuseForeign(s *catalog.Snapshot, concerns func(catalog.ForeignTable) bool) error {
	for _, t := range s.Foreign {
		if t.Attached != nil && t.Attached.Feed && concerns(t) {
			return t.Refusal()
		}
	}
	return nil
}
