package sql

import (
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

// Statement is a pointer to one of the types in this file, or to a Select.
type Statement interface{ statement() }

// CreateTable is CREATE TABLE. Its columns have Name, Type and NotNull.
type CreateTable struct {
	Name        string
	IfNotExists bool
	Columns     []schema.Column
	Key         []string
	Options     []Option
}

// AlterTable is ALTER TABLE ... SET (...), the only ALTER there is.
type AlterTable struct {
	Name    string
	Options []Option
}

// Attach is ATTACH TABLE. Its columns hold what the statement spelled out.
type Attach struct {
	Name, Source string
	Columns      []schema.Column
	Key          []string
	Options      []Option
}

// Detach is DETACH TABLE.
type Detach struct {
	Name     string
	IfExists bool
}

// CreateIndex is CREATE INDEX.
type CreateIndex struct {
	Name, Table string
	IfNotExists bool
	Columns     []IndexColumn
	Include     []string
	IncludeAll  bool
	Options     []Option
	Async       bool
}

// IndexColumn is one column in CREATE INDEX.
type IndexColumn struct {
	Name       string
	Descending bool
}

// Option is one setting in WITH (...); its name is in lower case.
type Option struct {
	Name  string
	Value value.Value
}

// DropTable is DROP TABLE.
type DropTable struct {
	Name     string
	IfExists bool
}

// DropIndex is DROP INDEX.
type DropIndex struct {
	Name     string
	IfExists bool
}

// Insert is INSERT or UPSERT. No Columns means all of the table's.
type Insert struct {
	Table   string
	Upsert  bool
	Columns []string
	Rows    [][]Operand
}

// Update is UPDATE. Where is nil if there is no condition.
type Update struct {
	Table string
	Set   []Assignment
	Where *Expr
}

// Assignment is one column = value in UPDATE.
type Assignment struct {
	Column string
	Value  Operand
}

// Delete is DELETE. Where is nil if there is no condition.
type Delete struct {
	Table string
	Where *Expr
}

// Explain is EXPLAIN or EXPLAIN ANALYZE.
type Explain struct {
	Select  *Select
	Analyze bool
}

// ShowTables is SHOW TABLES.
type ShowTables struct{}

// ShowCreateTable is SHOW CREATE TABLE.
type ShowCreateTable struct{ Table string }

// ShowIndexes is SHOW INDEXES, perhaps FROM or ON one table.
type ShowIndexes struct{ Table string }

// ShowColumns is SHOW COLUMNS FROM, or DESCRIBE.
type ShowColumns struct{ Table string }

// Operand is a literal or a ? parameter.
type Operand struct {
	Value value.Value
	// Param counts the statement's parameters from 1; it is 0 for a literal.
	Param int
}

// Resolve returns the literal, or the parameter's value.
func (o Operand) Resolve(params []value.Value) value.Value {
	if o.Param > 0 {
		return params[o.Param-1]
	}
	return o.Value
}

func (*CreateTable) statement()     {}
func (*AlterTable) statement()      {}
func (*Attach) statement()          {}
func (*Detach) statement()          {}
func (*CreateIndex) statement()     {}
func (*DropTable) statement()       {}
func (*DropIndex) statement()       {}
func (*Insert) statement()          {}
func (*Update) statement()          {}
func (*Delete) statement()          {}
func (*Select) statement()          {}
func (*Explain) statement()         {}
func (*ShowTables) statement()      {}
func (*ShowCreateTable) statement() {}
func (*ShowIndexes) statement()     {}
func (*ShowColumns) statement()     {}
