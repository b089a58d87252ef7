package builder

import (
	"context"
	"math"

	"github.com/hibase-db/hibase/internal/store"
)

// keyspace maps the keys between a range's first and last row onto 0 to 1, and
// back. It is a guess, for progress bars and samples: it takes keys to be spread
// evenly over the digits, if both ends go on in digits, and else over all bytes.
type keyspace struct {
	prefix []byte
	// Each of a key's next bytes is a digit from lowest up, in this base.
	lowest, base float64
	first, last  float64
}

const keyspaceDigits = 6

// measureKeyspace reads the two ends of a range. It returns nil if that is empty.
func measureKeyspace(ctx context.Context, s store.Store, table string, r store.Range, columns []store.Column) (*keyspace, error) {
	var ends [2][]byte
	for i := range ends {
		scan := store.Scan{Ranges: []store.Range{r}, Columns: columns, Limit: 1, Reverse: i == 1}
		err := store.EachBatch(ctx, s, table, scan, func(rows []store.Row) error {
			ends[i] = rows[0].Key
			return nil
		})
		if err != nil || ends[i] == nil {
			return nil, err
		}
	}

	return newKeyspace(ends[0], ends[1]), nil
}

func newKeyspace(first, last []byte) *keyspace {
	shared := 0
	for shared < min(len(first), len(last)) && first[shared] == last[shared] {
		shared++
	}

	k := &keyspace{prefix: first[:shared], lowest: '0', base: 10}
	for _, key := range [][]byte{first[shared:], last[shared:]} {
		for _, b := range key[:min(len(key), 3)] {
			if b < '0' || b > '9' {
				k.lowest, k.base = 0, 256
			}
		}
	}

	k.first = k.number(first)
	k.last = k.number(last)
	return k
}

func (k *keyspace) number(key []byte) (n float64) {
	key = key[min(len(k.prefix), len(key)):]
	for i, b := range key[:min(len(key), keyspaceDigits)] {
		n += min(max(float64(b)-k.lowest, 0), k.base-1) / math.Pow(k.base, float64(i+1))
	}
	return n
}

func (k *keyspace) position(key []byte) float64 {
	if k == nil || k.last <= k.first {
		return 0
	}
	return min(max((k.number(key)-k.first)/(k.last-k.first), 0), 1)
}

func (k *keyspace) key(position float64) []byte {
	n := k.first + position*(k.last-k.first)
	key := append([]byte(nil), k.prefix...)
	for range keyspaceDigits {
		digit, rest := math.Modf(n * k.base)
		key = append(key, byte(k.lowest+digit))
		n = rest
	}
	return key
}
