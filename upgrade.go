package hibase

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/catalog"
)

// UpgradeResult holds the database's format before and after [DB.Upgrade].
type UpgradeResult struct {
	From, To int
}

// Upgrade raises the database to the latest format, beside live traffic. Clients that
// know only an earlier one stop within a second, and there is no way back. It refuses
// while such a node is on the ring. It may be interrupted and repeated.
func (db *DB) Upgrade(ctx context.Context) (UpgradeResult, error) {
	if err := db.usable(); err != nil {
		return UpgradeResult{}, err
	}

	from, err := db.engine.Definitions.Upgrade(ctx)
	if err != nil {
		return UpgradeResult{}, err
	}
	return UpgradeResult{From: from, To: catalog.Format}, nil
}

// addCatalog gives a status the format, and what is amiss with the catalog.
func (db *DB) addCatalog(s *Status) {
	snapshot := db.engine.Catalog.Last()
	s.Format = snapshot.Format

	if snapshot.Upgrading {
		s.Warnings = append(s.Warnings, "the upgrade to format 2 has not finished; hibase-cli upgrade finishes it")
	}
	for _, t := range snapshot.Foreign {
		s.Warnings = append(s.Warnings, t.Refusal().Error())
	}
	if db.engine.Catalog.Unreachable() {
		s.Warnings = append(s.Warnings, catalog.ErrUnreachable.Error()+", so no client can start and no table or index can be changed")
	}
}
