package traffic

import (
	"context"
	"fmt"

	"github.com/hibase-db/hibase"
)

// sqlClient is HiBase's side: prepared statements of the Go API.
type sqlClient map[Operation]*hibase.Stmt

func newSQLClient(db *hibase.DB, table string) (sqlClient, error) {
	c := sqlClient{}
	for operation, text := range map[Operation]string{
		covered:      "SELECT mdn, url FROM %s WHERE ip = ?",
		uncovered:    "SELECT * FROM %s WHERE ip = ?",
		byKey:        "SELECT * FROM %s WHERE mdn = ?",
		filteredScan: "SELECT mdn, url FROM %s WHERE a = ?",
		update:       "UPDATE %s SET url = ? WHERE mdn = ?",
		insert:       "INSERT INTO %s VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
	} {
		var err error
		if c[operation], err = db.Prepare(fmt.Sprintf(text, table)); err != nil {
			return nil, err
		}
	}

	return c, nil
}

func (c sqlClient) read(ctx context.Context, operation Operation, row int, check *answer) (hot bool, err error) {
	var rows *hibase.Rows
	switch statement := c[operation]; operation {
	case byKey:
		rows, err = statement.Query(ctx, keyOf(row))
	case filteredScan:
		rows, err = statement.Query(ctx, fillerOf(0, keyOf(row)))
	default:
		rows, err = statement.Query(ctx, row/rowsPerAddress)
	}
	if err != nil {
		return false, err
	}

	for rows.Next() {
		values := rows.Values()
		key := values[0].Text()
		if operation == covered || operation == filteredScan {
			check.add(key, values[1].Text())
			continue
		}

		check.checkAddress(key, int(values[1].Int()))
		check.add(key, values[2].Text())
		for column := range fillerColumns {
			check.checkFiller(key, column, values[3+column].Text())
		}
	}

	// A miss that shares another's read of the store counts no rows of its own.
	stats := rows.Stats()
	return stats.StoreRows == 0 && stats.CacheHits >= max(stats.Sets, 1), rows.Err()
}

func (c sqlClient) update(ctx context.Context, row int, url string) error {
	return wroteOneRow(c[update].Exec(ctx, url, keyOf(row)))
}

func (c sqlClient) insert(ctx context.Context, row int) error {
	key := keyOf(row)
	args := []any{key, row / rowsPerAddress, urlOf(key, 0)}
	for column := range fillerColumns {
		args = append(args, fillerOf(column, key))
	}
	return wroteOneRow(c[insert].Exec(ctx, args...))
}

func wroteOneRow(affected int64, err error) error {
	if err == nil && affected != 1 {
		return fmt.Errorf("a write of one row affected %d", affected)
	}
	return err
}
