package hibase_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/hibase-db/hibase"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// openPeople opens a temporary store with a small table.
func openPeople() (db *hibase.DB, remove func()) {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "hibase")
	check(err)
	db, err = hibase.Open(ctx, hibase.Options{Dir: dir})
	check(err)
	_, err = db.Exec(ctx, "CREATE TABLE people (id TEXT PRIMARY KEY, age INTEGER)")
	check(err)
	_, err = db.Exec(ctx, "INSERT INTO people VALUES ('ann', 30), ('bob', NULL), ('tom', 12)")
	check(err)
	return db, func() { check(errors.Join(db.Close(), os.RemoveAll(dir))) }
}

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "hibase")
	check(err)
	defer os.RemoveAll(dir)

	// On a cluster: hibase.Options{ZooKeeper: []string{"127.0.0.1:2181"}}
	db, err := hibase.Open(ctx, hibase.Options{Dir: dir})
	check(err)
	defer db.Close()

	_, err = db.Exec(ctx, "CREATE TABLE people (id TEXT PRIMARY KEY, age INTEGER)")
	check(err)
	_, err = db.Exec(ctx, "CREATE INDEX by_age ON people (age)")
	check(err)
	_, err = db.Exec(ctx, "INSERT INTO people VALUES (?, ?), (?, ?)", "tom", 12, "ann", 30)
	check(err)

	rows, err := db.Query(ctx, "SELECT id, age FROM people WHERE age BETWEEN ? AND ?", 15, 35)
	check(err)
	defer rows.Close()

	for rows.Next() {
		var id string
		var age int
		check(rows.Scan(&id, &age))
		fmt.Println(id, age)
	}
	check(rows.Err())
	fmt.Println("index:", rows.Stats().Index)
	// Output:
	// ann 30
	// index: by_age
}

func ExampleDB_Prepare() {
	ctx := context.Background()
	db, remove := openPeople()
	defer remove()

	setAge, err := db.Prepare("UPDATE people SET age = ? WHERE id = ?")
	check(err)
	for _, id := range []string{"bob", "nobody"} {
		updated, err := setAge.Exec(ctx, 41, id)
		check(err)
		fmt.Println(id, updated)
	}
	// Output:
	// bob 1
	// nobody 0
}

// Values reads a row without copying or allocating.
func ExampleRows_Values() {
	ctx := context.Background()
	db, remove := openPeople()
	defer remove()

	rows, err := db.Query(ctx, "SELECT id, age FROM people")
	check(err)
	defer rows.Close()

	for rows.Next() {
		if row := rows.Values(); !row[1].IsNull() {
			fmt.Println(row[0].Text(), row[1].Int())
		}
	}
	check(rows.Err())
	// Output:
	// ann 30
	// tom 12
}

func ExampleDB_Load() {
	ctx := context.Background()
	db, remove := openPeople()
	defer remove()

	var squares [][]hibase.Value
	for _, n := range []int{1, 2, 3, 2} {
		number, _ := hibase.ValueOf(n)
		square, _ := hibase.ValueOf(n * n)
		squares = append(squares, []hibase.Value{number, square})
	}

	result, err := db.Load(ctx, hibase.Load{
		Table:   "squares",
		Columns: []hibase.Column{{Name: "n", Type: hibase.Integer}, {Name: "square", Type: hibase.Integer}},
		Key:     []string{"n"},
		Rows:    func(yield func([][]hibase.Value, []int64) error) error { return yield(squares, nil) },
		Reject: func(row int, _ error) error {
			fmt.Println("set aside row", row)
			return nil
		},
	})
	check(err)
	fmt.Printf("%+v\n", result)
	// Output:
	// set aside row 3
	// {Rows:3 Unchanged:0 Rejected:1 Created:true}
}

func ExampleDB_Build() {
	ctx := context.Background()
	db, remove := openPeople()
	defer remove()

	_, err := db.Exec(ctx, "CREATE INDEX by_age ON people (age) ASYNC")
	check(err)
	built, err := db.Build(ctx, "by_age", hibase.BuildOptions{RowsPerSecond: 20_000})
	check(err)
	report, err := db.Verify(ctx, "people", false)
	check(err)
	fmt.Println(built.Ready, report.Entries, report.Differences)
	// Output: true 3 0
}

// ErrInvalid tells a wrong statement from a service that failed.
func Example_errors() {
	ctx := context.Background()
	db, remove := openPeople()
	defer remove()

	_, err := db.Exec(ctx, "SELECT agee FROM people")
	fmt.Println(errors.Is(err, hibase.ErrInvalid), err)
	// Output: true unknown column "agee" in people; did you mean "age"?
}
