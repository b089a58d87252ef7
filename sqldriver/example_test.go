package sqldriver_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/sqldriver"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "hibase")
	check(err)
	defer os.RemoveAll(dir)

	db, err := sql.Open("hibase", dir) // or "zk://127.0.0.1:2181"
	check(err)
	defer db.Close()

	_, err = db.Exec("CREATE TABLE people (id TEXT PRIMARY KEY, age INTEGER)")
	check(err)
	_, err = db.Exec("CREATE INDEX by_age ON people (age)")
	check(err)
	_, err = db.Exec("INSERT INTO people VALUES (?, ?), (?, ?)", "tom", 12, "ann", 30)
	check(err)

	var id string
	check(db.QueryRow("SELECT id FROM people WHERE age BETWEEN ? AND ?", 15, 35).Scan(&id))
	fmt.Println(id)
	// Output: ann
}

func ExampleNewConnector() {
	dir, err := os.MkdirTemp("", "hibase")
	check(err)
	defer os.RemoveAll(dir)

	native, err := hibase.Open(context.Background(), hibase.Options{Dir: dir, CacheSize: 256 << 20})
	check(err)
	defer native.Close()

	db := sql.OpenDB(sqldriver.NewConnector(native))
	defer db.Close()

	_, err = db.Exec("CREATE TABLE squares (n INTEGER PRIMARY KEY, square INTEGER)")
	check(err)
	insert, err := db.Prepare("INSERT INTO squares VALUES (?, ?)")
	check(err)
	defer insert.Close()

	for n := range 4 {
		_, err = insert.Exec(n, n*n)
		check(err)
	}

	var sum int
	check(db.QueryRow("SELECT SUM(square) FROM squares").Scan(&sum))
	fmt.Println(sum)
	// Output: 14
}
