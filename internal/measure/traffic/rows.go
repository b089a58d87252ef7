package traffic

import (
	"fmt"
	"math/bits"
	"strconv"
)

// Rows are numbered from 0, and each ten in a row share an address. Every text in a
// row repeats its key, which ends in its number, so that a row is checked without a
// look-up. ByHand.java makes the same rows.
const (
	rowsPerAddress = 10
	fillerColumns  = 6

	keySize    = len("m") + 3 + 9
	urlStart   = "http://site.example/path/"
	urlMiddle  = "/index.html?q="
	urlSize    = len(urlStart) + keySize + len(urlMiddle) + 6
	fillerSize = len("value-a-") + keySize
)

var fillerStarts = [fillerColumns]string{"value-a-", "value-b-", "value-c-", "value-d-", "value-e-", "value-f-"}

// keyOf begins with three digits that scatter an address's rows over the table.
func keyOf(row int) string {
	const twelveDigits = 1_000_000_000_000
	number := int64(row)
	digits := strconv.AppendInt(make([]byte, 0, keySize), twelveDigits+number*619%1000*1_000_000_000+number, 10)
	digits[0] = 'm'
	return string(digits)
}

// urlOf gives the URL that an update sets; edition 0 is the one loaded.
func urlOf(key string, edition int) string {
	return urlStart + key + urlMiddle + strconv.Itoa(1_000_000 + edition)[1:]
}

const editions = 1_000_000

func fillerOf(column int, key string) string { return fillerStarts[column] + key }

// answer checks the rows of one read as they come.
type answer struct {
	// The answer must be the rows numbered from first, count in all, each once.
	first, count int
	// urls, if set, has the very URL that each key must have.
	urls map[string]string

	seen  uint
	fault error
}

// answerTo returns the check for a read that is about a row, or about its address.
func answerTo(operation Operation, row int) answer {
	if operation == covered || operation == uncovered {
		return answer{first: row - row%rowsPerAddress, count: rowsPerAddress}
	}
	return answer{first: row, count: 1}
}

func (a *answer) add(key, url string) {
	place := numberOf(key) - a.first
	switch {
	case place < 0 || place >= a.count:
		a.fault = fmt.Errorf("the row %q does not belong in the answer", key)
	case a.seen&(1<<place) != 0:
		a.fault = fmt.Errorf("the row %s came twice", key)
	case len(url) != urlSize || url[len(urlStart):][:keySize] != key:
		a.fault = fmt.Errorf("the row %s has the URL %q, which it never had", key, url)
	case a.urls != nil && a.urls[key] != url:
		a.fault = fmt.Errorf("the row %s is stale: it has the URL %s, and the store has %s", key, url, a.urls[key])
	default:
		a.seen |= 1 << place
	}
}

func (a *answer) checkAddress(key string, address int) {
	if address != a.first/rowsPerAddress {
		a.fault = fmt.Errorf("the row %s has the address %d, which it never had", key, address)
	}
}

func (a *answer) checkFiller(key string, column int, filler string) {
	const split = fillerSize - keySize
	if len(filler) != fillerSize || filler[:split] != fillerStarts[column] || filler[split:] != key {
		a.fault = fmt.Errorf("the row %s has the value %q, which it never had", key, filler)
	}
}

// verdict is nil if the answer was right and whole.
func (a *answer) verdict() error {
	if got := bits.OnesCount(a.seen); a.fault == nil && got != a.count {
		return fmt.Errorf("the answer has %d of the %d rows from %s", got, a.count, keyOf(a.first))
	}
	return a.fault
}

// numberOf is negative for what is no key.
func numberOf(key string) (row int) {
	if len(key) != keySize {
		return -1
	}
	for i := keySize - 9; i < keySize; i++ {
		row = 10*row + int(key[i]-'0')
	}
	return row
}
