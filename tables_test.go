package hibase_test

import "testing"

func TestTablesSayWhetherTheirRowsAreCached(t *testing.T) {
	db := openTestDB(t, t.TempDir(), "CREATE TABLE a (id INT PRIMARY KEY)", "CREATE TABLE b (id INT PRIMARY KEY)", "ALTER TABLE b SET (cache = 'off')")
	tables, err := db.Tables(t.Context())
	must(t, err)
	if len(tables) != 2 || tables[0].Cache != "heat" || tables[1].Cache != "off" {
		t.Errorf("got %+v", tables)
	}
}
