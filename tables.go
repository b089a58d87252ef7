package hibase

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/engine/inspect"
)

// Column is a column's name and type.
type Column struct {
	Name string
	Type Type
}

// TableInfo describes a table.
type TableInfo struct {
	Name string
	// Source is the table's name in HBase.
	Source string
	// Attached says that the table was there before HiBase.
	Attached bool
	// Cache says whether the table's rows are cached: "heat" or "off", or while ALTER
	// TABLE changes that, "starting" or "stopping".
	Cache   string
	Columns []Column
	// Key names the primary key's columns, and Indexes the table's indexes.
	Key, Indexes []string
}

// Tables lists the tables by name.
func (db *DB) Tables(ctx context.Context) ([]TableInfo, error) {
	if err := db.usable(); err != nil {
		return nil, err
	}

	tables, err := db.engine.Tables(ctx)
	var infos []TableInfo
	for _, t := range tables {
		info := TableInfo{Name: t.Name, Source: t.Source, Attached: t.Attached != nil, Cache: ddl.RowCacheSetting(t), Key: t.Names(t.Key)}
		for _, c := range t.Columns {
			info.Columns = append(info.Columns, Column{c.Name, c.Type})
		}

		for _, ix := range t.Indexes {
			if ix.State != schema.Dropping {
				info.Indexes = append(info.Indexes, ix.Name)
			}
		}
		infos = append(infos, info)
	}

	return infos, err
}

// Inspect samples an HBase table, named "namespace:table" or "table", and returns
// an ATTACH statement to start from. Comments in it mark what had to be guessed.
func (db *DB) Inspect(ctx context.Context, table string) (string, error) {
	if err := db.usable(); err != nil {
		return "", err
	}
	return inspect.Statement(ctx, db.engine.Store, table)
}
