//go:build integration

package it

import (
	"strings"
	"testing"
)

// HBase's filters see what the embedded store has none of: old versions, two families,
// and several regions.
func TestHBaseFiltersAsTheClientWould(t *testing.T) {
	j := newJavaTable(t, "family=a versions=3 family=b split=k3")
	j.java(
		"put $S k1 a:n int32=7 a:f float64=1.5 b:s old", "put $S k1 a:n int32=-7 b:s new",
		"put $S k2 a:n int32=7 a:f float64=-0.0 b:s hex=",
		"put $S k3 a:n hex=010203 a:f float64=NaN",
		"put $S k4 a:n int32=-2147483648 a:f float64=-2.5 b:s gone", "delete $S k4 column b:s",
		"put $S k5 b:s only",
		"put $S k6 b:undeclared x")
	j.sql(`ATTACH TABLE $T FROM '$S' (k TEXT PRIMARY KEY, n INTEGER FROM 'a:n' ENCODING int32,
		f FLOAT FROM 'a:f' ENCODING float64, s TEXT FROM 'b:s') WITH (feed = 'off')`)

	for condition, want := range map[string]string{
		"n = 7": "k2", "n < 0": "k1 k4", "n <> 7": "k1 k4", "n BETWEEN -7 AND 7": "k1 k2", "n IS NOT NULL": "k1 k2 k4",
		"f = 0": "k2", "f < 1": "k2 k4", "f > -2.5": "k1 k2",
		"s = ''": "k2", "s <> ''": "k1 k5", "s = 'old'": "", "s LIKE 'n%'": "k1", "s IS NULL": "k3 k4",
		"s IS NULL OR s > 'new'": "k3 k4 k5", "n = 7 OR s = 'only'": "k2 k5", "n < 0 AND s IS NULL": "k4",
	} {
		query := "SELECT k FROM $T WHERE " + condition
		j.expectText(j.sql("EXPLAIN "+query).rows, "pushed down: ")
		if got := strings.NewReplacer("'", "", ";", "").Replace(j.sql(query).rows); got != want {
			t.Errorf("%s gave %q, want %q", condition, got, want)
		}
	}

	// Four rows have a cell of n, and the store looks at each.
	if got := j.sql("SELECT k FROM $T WHERE n = 7"); got.StoreRows < 4 {
		t.Errorf("%d rows count as read", got.StoreRows)
	}

	j.expectText(j.sql("EXPLAIN SELECT COUNT(*) FROM $T").rows, "keys only")
	if got := j.sql("SELECT COUNT(*) FROM $T").rows; got != "5" {
		t.Errorf("counted %s rows by their keys, want 5", got)
	}
}
