package sql

// Select is SELECT. Conditions and limits that it lacks are nil.
type Select struct {
	Table string
	// Alias, if set, qualifies columns in place of the table's name.
	Alias         string
	Distinct      bool
	Items         []Item
	Where, Having *Expr
	GroupBy       []Term
	OrderBy       []Order
	Limit, Offset *Operand
}

// Item is one entry of the select list.
type Item struct {
	Term
	Alias string
}

// Order is one entry of ORDER BY.
type Order struct {
	Term
	Descending bool
	// NullsFirst is as written, or else true when ascending.
	NullsFirst bool
}

// Kind says what a Term is.
type Kind uint8

// The kinds of Term. Those from Count on are aggregates.
const (
	Constant Kind = iota
	Column
	Star
	Count
	Sum
	Min
	Max
	Avg
)

var aggregateNames = [...]string{Count: "COUNT", Sum: "SUM", Min: "MIN", Max: "MAX", Avg: "AVG"}

// Term is a constant, a column, a star or an aggregate. An aggregate without a
// Name is over its Operand; COUNT(*) has neither, and is Starred.
type Term struct {
	Kind              Kind
	Distinct, Starred bool
	// Table qualifies Name or a star; it may be empty.
	Table, Name string
	Operand
}

// Aggregate reports whether the term is COUNT, SUM, MIN, MAX or AVG.
func (t *Term) Aggregate() bool { return t.Kind >= Count }

// String writes the term as SQL, without its qualifier.
func (t *Term) String() string {
	var text string
	switch {
	case t.Starred || t.Kind == Star:
		text = "*"
	case t.Name != "":
		text = Quote(t.Name)
	case t.Param > 0:
		text = "?"
	default:
		text = t.Value.String()
	}

	if t.Distinct {
		text = "DISTINCT " + text
	}
	if t.Aggregate() {
		text = aggregateNames[t.Kind] + "(" + text + ")"
	}
	return text
}

// Op says what an Expr tests.
type Op uint8

// The operators. BETWEEN is parsed as two comparisons, and NOT IN, NOT LIKE and
// IS NOT NULL as a Not.
const (
	// And and Or have two or more Args, Not has one.
	And Op = iota
	Or
	Not
	// The comparisons are of Left with Right.
	Equal
	NotEqual
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
	// In looks for Left in List.
	In
	// Like matches Left with Right; List holds the ESCAPE character, if any.
	Like
	// IsNull and Bare test Left; Bare is a term that stands as a condition.
	IsNull
	Bare
)

// Expr is a condition.
type Expr struct {
	Op          Op
	Left, Right Term
	Args        []*Expr
	List        []Operand
}
