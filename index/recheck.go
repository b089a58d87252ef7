package index

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// examine reports and mends the doubts that a closer look confirms.
func (v *verifier) examine(ctx context.Context) error {
	verdicts, err := v.recheck(ctx, v.doubts)
	v.doubts = nil

	// An edit that is still on its way through the feed is no fault.
	if err == nil && v.versions.recorded() && len(verdicts) > 0 {
		v.catchUp(ctx)
		verdicts, err = v.recheckAfterLag(ctx, verdicts)
	}

	var suspects []Suspect
	for _, verdict := range verdicts {
		verdict.Timestamp = max(verdict.Timestamp, v.began)
		suspects = append(suspects, verdict.Suspect)
		if verdict.fault != "" {
			v.table.DecodeKey(verdict.RowKey, v.row)
			v.Note("%s %s the row with %s", v.index.Name, verdict.fault, v.table.DescribeKey(v.row))
		}
	}

	if err != nil || !v.repair {
		return err
	}
	return v.Mend(ctx, v.table, v.index, suspects)
}

// verdict is a suspect that is wrong, or without a fault, only pending.
type verdict struct {
	Suspect
	fault string
	// row is the stored row that it was compared with.
	row store.Row
}

// recheckAfterLag keeps the faults that outlived the feed's lag on a row that stood still.
func (v *verifier) recheckAfterLag(ctx context.Context, first []verdict) ([]verdict, error) {
	doubts := make([]Suspect, len(first))
	rows := map[string]store.Row{}
	for i, verdict := range first {
		doubts[i] = verdict.Suspect
		rows[string(verdict.RowKey)] = verdict.row
	}

	second, err := v.recheck(ctx, doubts)
	return slices.DeleteFunc(second, func(again verdict) bool { return !sameCells(again.row, rows[string(again.RowKey)]) }), err
}

// recheck reads each entry between two reads of its row. If the row stood still,
// the entry must agree with it or be pending.
func (v *verifier) recheck(ctx context.Context, doubts []Suspect) (verdicts []verdict, err error) {
	if len(doubts) == 0 {
		return nil, nil
	}

	slices.SortStableFunc(doubts, compareRowKeys)
	rowKeys := make([][]byte, len(doubts))
	records := make([]review, len(doubts))
	for i, d := range doubts {
		rowKeys[i] = d.RowKey
		records[i].key = d.RowKey
	}

	before, err := v.Store.Get(ctx, v.table.Source, rowKeys, v.reader.Fetch)
	if err != nil {
		return nil, err
	}

	wanted := make([]schema.Entry, len(doubts))
	keys := make([][]byte, len(doubts))
	for i, d := range doubts {
		wanted[i], _ = v.entry(before[i])
		keys[i] = firstKey(d.EntryKey, wanted[i].Key)

		// A key this long has no room for an entry or a record.
		if len(d.RowKey) >= store.MaxKeySize {
			records[i].key = d.RowKey[:store.MaxKeySize-1]
		}
	}

	found, err := v.Store.Get(ctx, v.index.Source, keys, nil)
	if err != nil {
		return nil, err
	}
	if err := v.versions.readRecords(ctx, v.Writer, v.index, records); err != nil {
		return nil, err
	}

	// A row that changed meanwhile proves nothing; its writer sees to the entry.
	after, err := v.Store.Get(ctx, v.table.Source, rowKeys, v.reader.Fetch)
	if err != nil {
		return nil, err
	}

	for i, d := range doubts {
		if fault, mend := v.faultOf(&d, wanted[i], found[i], records[i].recorded); mend && sameCells(before[i], after[i]) {
			verdicts = append(verdicts, verdict{d, fault, after[i]})
		}
	}
	return verdicts, nil
}

// firstKey returns the first key that is set, or else one that no row has.
func firstKey(keys ...[]byte) []byte {
	for _, key := range keys {
		if key != nil {
			return key
		}
	}
	return []byte{0}
}

// faultOf says what is wrong with the entry and the record that were found for a
// doubt, and whether a repair has work to do.
func (v *verifier) faultOf(d *Suspect, wanted schema.Entry, found store.Row, recorded []byte) (fault string, mend bool) {
	present := len(found.Cells) > 0
	if d.EntryKey == nil {
		switch {
		case wanted.Key == nil:
		case !present:
			return "lacks the entry of", true
		case v.versions.recorded() && bytes.Equal(found.Cells[0].Value, wanted.Value) && !isRecorded(recorded, wanted, d.RowKey):
			return "has a wrong record of", true
		}
		return "", false
	}

	if !present {
		return "", false
	}

	d.Timestamp = found.Cells[0].Timestamp
	switch entry := schema.EntryOf(found); {
	case bytes.Equal(entry.Value, schema.PendingValue):
		return "", true
	case entry.Expires() != 0 && entry.Expires() <= v.Clock().UnixMilli():
		return "", true // readers check it against the row, like a pending one
	case !bytes.Equal(wanted.Key, d.EntryKey):
		return "has a stray entry for", true
	case !bytes.Equal(wanted.Value, entry.Value):
		return "has wrong values for", true
	}

	return "", false
}

func sameCells(a, b store.Row) bool {
	return slices.EqualFunc(a.Cells, b.Cells, func(x, y store.Cell) bool {
		return x.Timestamp == y.Timestamp && bytes.Equal(x.Qualifier, y.Qualifier) && bytes.Equal(x.Value, y.Value)
	})
}
