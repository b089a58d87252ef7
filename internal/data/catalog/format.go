package catalog

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
)

// Format is the highest version that this build reads, and that of a new database.
const Format = 2

// ErrNeedsUpgrade is in the error of whatever a database in format 1 cannot store.
var ErrNeedsUpgrade = errors.New("needs format 2, and this database is in format 1; once every node and client is of this version, run hibase-cli upgrade")

// NeedsUpgrade refuses something, such as "the row cache", in format 1.
func NeedsUpgrade(what string) error { return fault.Invalidf("%s %w", what, ErrNeedsUpgrade) }

// feature is something that a process must understand to use a table at all.
type feature struct {
	// name is stored, and never changes.
	name   string
	usedBy func(*schema.Table) bool
}

// features are all that this build knows. Whatever an older build of format 2 would
// read or write wrongly gets a line here, which keeps that build from those tables.
var features = []feature{
	{"row_cache", func(t *schema.Table) bool { return t.RowCache.Kept() }},
	{"record_pages", func(t *schema.Table) bool {
		return slices.ContainsFunc(t.Indexes, func(ix *schema.Index) bool { return ix.Paged })
	}},
}

// requirements names the features that a table uses.
func requirements(t *schema.Table) (names []string) {
	for _, f := range features {
		if f.usedBy(t) {
			names = append(names, f.name)
		}
	}
	return names
}

func unknownFeatures(names []string) []string {
	return slices.DeleteFunc(names, func(name string) bool {
		return slices.ContainsFunc(features, func(f feature) bool { return f.name == name })
	})
}

// ForeignTable is a table that requires features which this build lacks. It is kept
// as it was stored, and only what every build can read of it is known.
type ForeignTable struct {
	ID      uint64                  `json:"id"`
	Name    string                  `json:"name"`
	Source  string                  `json:"source"`
	Indexes []struct{ Name string } `json:"indexes"`
	// Attached is set for an attached table.
	Attached *struct{ Feed bool } `json:"attached"`
	// Lacking names those features.
	Lacking []string `json:"-"`

	stored []byte
}

// Refusal says why the table cannot be used. It is no fault.ErrInvalid, which
// IF EXISTS would take for a missing table.
func (t ForeignTable) Refusal() error {
	return fmt.Errorf("table %q requires %s, which this HiBase lacks; upgrade HiBase", t.Name, strings.Join(t.Lacking, " and "))
}

// CheckForeign returns an error if a foreign table has that name.
func (s *Snapshot) CheckForeign(name string) error {
	for _, t := range s.Foreign {
		if strings.EqualFold(t.Name, name) {
			return t.Refusal()
		}
	}
	return nil
}

func (s *Snapshot) checkForeignIndex(name string) error {
	for _, t := range s.Foreign {
		for _, ix := range t.Indexes {
			if strings.EqualFold(ix.Name, name) {
				return fmt.Errorf("index %q: %w", ix.Name, t.Refusal())
			}
		}
	}
	return nil
}

// checkTables refuses a change that stores more than its format allows, or that
// takes a foreign table's names.
func (s *Snapshot) checkTables() error {
	for _, t := range s.Tables {
		if required := requirements(t); s.Format < 2 && len(required) > 0 {
			return NeedsUpgrade(fmt.Sprintf("table %q with %s", t.Name, required[0]))
		}

		if err := s.CheckForeign(t.Name); err != nil {
			return err
		}
		for _, ix := range t.Indexes {
			// The name of an index that is being dropped is free.
			if err := s.checkForeignIndex(ix.Name); err != nil && ix.State != schema.Dropping {
				return err
			}
		}
	}

	return nil
}
