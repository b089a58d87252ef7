package catalog

import (
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/schema"
)

// Snapshot is the catalog at one revision. Only Catalog.Change may alter one.
type Snapshot struct {
	// Format is the version of all that the database stores. It only ever rises.
	Format int `json:"format"`
	// Upgrading is set from the raise to format 2 until no write of format 1 can land.
	Upgrading bool   `json:"upgrading,omitempty"`
	Revision  int64  `json:"revision"`
	LastID    uint64 `json:"last_id"`
	// Tables are those that this build can use, and Foreign the rest.
	Tables  []*schema.Table `json:"-"`
	Foreign []ForeignTable  `json:"-"`
	// Unpublished lists the store's tables that are not yet, or no longer, in Tables, so
	// that a crash leaves none behind for ever.
	Unpublished []Unpublished `json:"loose,omitempty"`
	// Changes names the latest changes, newest last, so that one whose reply was
	// lost can find out whether it happened.
	Changes []uint64 `json:"changes"`
	// Announced is what the witness was told before this revision was stored.
	Announced string `json:"announced,omitempty"`

	stamp    []byte
	document []byte
}

// Unpublished is a table or an index that is being made, or has been dropped.
type Unpublished struct {
	ID uint64 `json:"id"`
	// Table is the name of the table, or empty for an index.
	Table string `json:"table,omitempty"`
	// Source is the table to delete in the store, or empty if it is not ours.
	Source string `json:"source,omitempty"`
	// Expires is the Unix second from which it counts as abandoned.
	Expires int64 `json:"expires,omitempty"`
}

// NewID returns an ID that no table or index has had.
func (s *Snapshot) NewID() uint64 {
	s.LastID++
	return s.LastID
}

// Named returns the table of that name, ignoring case, or nil.
func (s *Snapshot) Named(name string) *schema.Table {
	for _, t := range s.Tables {
		if strings.EqualFold(t.Name, name) {
			return t
		}
	}
	return nil
}

// Table is Named, with an error that suggests a name.
func (s *Snapshot) Table(name string) (*schema.Table, error) {
	if t := s.Named(name); t != nil {
		return t, nil
	}
	if err := s.CheckForeign(name); err != nil {
		return nil, err
	}

	var known []string
	for _, t := range s.Tables {
		known = append(known, t.Name)
	}
	return nil, fault.Invalid(suggest.Unknown("table", name, "", known))
}

// TableByID returns the table with that ID, or nil.
func (s *Snapshot) TableByID(id uint64) *schema.Table {
	for _, t := range s.Tables {
		if t.ID == id {
			return t
		}
	}
	return nil
}

// Index returns the building or ready index of that name, and its table.
func (s *Snapshot) Index(name string) (*schema.Table, *schema.Index, error) {
	var known []string
	for _, t := range s.Tables {
		for _, ix := range t.Indexes {
			if ix.State == schema.Dropping {
				continue
			}
			if strings.EqualFold(ix.Name, name) {
				return t, ix, nil
			}
			known = append(known, ix.Name)
		}
	}

	if err := s.checkForeignIndex(name); err != nil {
		return nil, nil, err
	}
	return nil, nil, fault.Invalid(suggest.Unknown("index", name, "", known))
}

// IndexByID returns an index in any state and its table, or nils.
func (s *Snapshot) IndexByID(id uint64) (*schema.Table, *schema.Index) {
	for _, t := range s.Tables {
		if ix := t.Index(id); ix != nil {
			return t, ix
		}
	}
	return nil, nil
}
