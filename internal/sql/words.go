package sql

import (
	"slices"
	"strings"
)

// reservedByLength holds the words that are never names unless quoted.
var reservedByLength = [...][]string{
	2: {"AS", "OR"},
	3: {"AND", "NOT"},
	4: {"FROM", "NULL", "TRUE"},
	5: {"FALSE", "WHERE"},
	6: {"SELECT"},
	8: {"DISTINCT"},
}

func reserved(word string) bool {
	if len(word) < len(reservedByLength) {
		for _, keyword := range reservedByLength[len(word)] {
			if sameLetters(word, keyword) {
				return true
			}
		}
	}
	return false
}

// Quote writes a name as SQL, in double quotes only if it needs them.
func Quote(name string) string {
	if name != "" && isLetter(name[0]) && wordLength(name) == len(name) && !reserved(name) && !strings.HasPrefix(name, byteOrderMark) {
		return name
	}
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

// Keywords returns the dialect's words, reserved or not, sorted.
func Keywords() []string {
	return strings.Fields(`ALTER ANALYZE AND AS ASC ASYNC ATTACH AVG BETWEEN BIGINT BLOB BOOL BOOLEAN BY COLUMNS COUNT
		CREATE DELETE DESC DESCRIBE DETACH DISTINCT DOUBLE DROP ENCODING ESCAPE EXISTS EXPLAIN FALSE FIRST FLOAT
		FROM GROUP HAVING IF IN INCLUDE INDEX INDEXES INSERT INT INTEGER INTO IS KEY LAST LIKE LIMIT MAX MIN NOT
		NULL NULLS OFFSET ON OR ORDER PRECISION PRIMARY REAL SELECT SET SHOW SUM TABLE TABLES TERMINATED TEXT
		TIMESTAMP TRUE UPDATE UPSERT VALUES VARBINARY VARCHAR WHERE WIDTH WITH`)
}

var statementWords = strings.Fields("SELECT INSERT UPSERT UPDATE DELETE CREATE ALTER DROP ATTACH DETACH EXPLAIN SHOW DESCRIBE")

// refusals maps a word or symbol of other dialects to the error for meeting it
// where the grammar has no place for it.
var refusals = func() map[string]string {
	messages := map[string]string{}
	for words, message := range map[string]string{
		"JOIN INNER LEFT RIGHT FULL CROSS NATURAL": "JOIN is not supported",
		"BEGIN START COMMIT ROLLBACK SAVEPOINT":    "transactions are not supported",
		"+ - * / % & | ^ ~ << >>":                  "arithmetic is not supported",
		"||":                                       "concatenation (||) is not supported",
		"::":                                       "casts (::) are not supported",
		"OVER WINDOW":                              "window functions are not supported",
		"FOREIGN REFERENCES":                       "FOREIGN KEY is not supported",
		"` [":                                      "this way of quoting is not supported; write a name in double quotes",
		"$ : @":                                    "named and numbered parameters are not supported; write ?",
		"TRUNCATE":                                 "TRUNCATE is not supported; use DELETE",
		"REPLACE MERGE":                            "REPLACE and MERGE are not supported; use UPSERT",
		"FOR":                                      "FOR UPDATE and its like are not supported",
		"FETCH":                                    "FETCH is not supported; use LIMIT",
		"AUTOINCREMENT AUTO_INCREMENT":             "AUTOINCREMENT is not supported",
		"CURRENT_TIMESTAMP CURRENT_DATE CURRENT_TIME": "CURRENT_TIMESTAMP and its like are not supported; pass the time as a value",
	} {
		for word := range strings.FieldsSeq(words) {
			messages[word] = message
		}
	}

	for word := range strings.FieldsSeq(`ALTER CASCADE CASE CHECK COLLATE CONSTRAINT DATABASE DEFAULT EXCEPT FILTER
		GENERATED GLOB GRANT ILIKE INTERSECT INTERVAL MATCH PRAGMA REGEXP RETURNING REVOKE SCHEMA SEQUENCE SIMILAR
		TEMP TEMPORARY TRIGGER UNION UNIQUE USING VACUUM VIEW`) {
		messages[word] = word + " is not supported"
	}
	return messages
}()

// refusal returns the error for a token of another dialect, or "".
func (t *token) refusal() string {
	if t.kind != tokenWord && t.kind != tokenSymbol {
		return ""
	}
	return refusals[strings.ToUpper(t.text)]
}

var clauseWords = strings.Fields("GROUP HAVING ORDER LIMIT OFFSET BETWEEN IN IS LIKE INTO")

// isAlias reports whether the token can be an alias that has no AS before it.
func (t *token) isAlias() bool {
	return t.isName() && !slices.ContainsFunc(clauseWords, t.is) && t.refusal() == ""
}
