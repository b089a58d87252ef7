package index

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// pagedRecord is what the pages say of one row.
type pagedRecord struct {
	// unbuilt says that a build may yet give the row a slot.
	unbuilt bool
	// page and slot are set if it has one.
	page *page
	slot *slotRecord
}

func (p pagedRecord) versionNumber() int64 {
	if p.page == nil {
		return 0
	}
	return p.page.version.Number
}

// readPages returns the pages that sorted row keys fall in, one for each key: nil
// where there will never be one, and without a version where there is none yet.
func (w *Writer) readPages(ctx context.Context, ix *schema.Index, rowKeys [][]byte, columns []store.Column) ([]*page, error) {
	places, err := w.locate(ctx, ix, rowKeys)
	if err != nil {
		return nil, err
	}

	var pageKeys [][]byte
	for _, place := range places {
		if last := len(pageKeys) - 1; place.paged && (last < 0 || !bytes.Equal(pageKeys[last][1:], place.start)) {
			pageKeys = append(pageKeys, inSection(schema.PageSection, place.start))
		}
	}
	distinct, err := w.getPages(ctx, ix, pageKeys, columns)
	if err != nil {
		return nil, err
	}

	pages := make([]*page, len(rowKeys))
	unwritten := new(page)
	for i, place := range places {
		switch {
		case !place.claimed:
			pages[i] = unwritten
		case place.paged:
			if !bytes.Equal(distinct[0].key[1:], place.start) {
				distinct = distinct[1:]
			}
			pages[i] = distinct[0]
		}
	}
	return pages, nil
}

func (w *Writer) getPages(ctx context.Context, ix *schema.Index, keys [][]byte, columns []store.Column) ([]*page, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	rows, err := w.Store.Get(ctx, ix.Source, keys, columns)
	if err != nil {
		return nil, err
	}

	pages := make([]*page, len(keys))
	for i, row := range rows {
		pages[i] = decodePage(keys[i], row)
	}
	return pages, nil
}

// readPagedRecords returns what the pages say of sorted row keys.
func (w *Writer) readPagedRecords(ctx context.Context, ix *schema.Index, rowKeys [][]byte) ([]pagedRecord, error) {
	// Scattered rows each bring a page of their own, so only so many are held at once.
	const mostPages = 1024
	records := make([]pagedRecord, 0, len(rowKeys))
	for keys := range slices.Chunk(rowKeys, mostPages) {
		pages, err := w.readPages(ctx, ix, keys, nil)
		if err != nil {
			return nil, err
		}

		for start := 0; start < len(keys); {
			stop := start + 1
			for stop < len(keys) && pages[stop] == pages[start] {
				stop++
			}
			records = appendPagedRecords(records, pages[start], keys[start:stop])
			start = stop
		}
	}
	return records, nil
}

// appendPagedRecords appends what one page says of these rows.
func appendPagedRecords(records []pagedRecord, p *page, rowKeys [][]byte) []pagedRecord {
	if p == nil || p.version.Stored == nil {
		for range rowKeys {
			records = append(records, pagedRecord{unbuilt: p != nil})
		}
		return records
	}

	// The page may have been read for the rows just before these.
	if last := len(records) - 1; last >= 0 {
		if same := records[last].page; same != nil && same.slots != nil && bytes.Equal(same.key, p.key) {
			p = same
		}
	}

	// A page that will not be rewritten is let go of, but for its version.
	kept := p
	if !worthSharing(len(rowKeys), p) {
		kept = &page{key: p.key, version: schema.NewVersion(p.version.Number, true, p.version.Writer)}
	}

	for _, key := range rowKeys {
		slot := p.find(key)
		switch {
		case slot == nil:
			records = append(records, pagedRecord{})
		case kept == p:
			records = append(records, pagedRecord{page: p, slot: slot})
		default:
			copied := slotRecord{key, bytes.Clone(slot.recorded), slot.moving, bytes.Clone(slot.previous)}
			records = append(records, pagedRecord{page: kept, slot: &copied})
		}
	}
	return records
}

// provisionalFlag is in the first byte of a row's first record. In place of its
// writer's mark, such a record has the version of the page that it was made from.
const provisionalFlag = 2

func provisionalVersion(number int64, live bool, pageVersion int64) schema.Version {
	version := schema.NewVersion(number, live, uint32(pageVersion))
	version.Stored[0] |= provisionalFlag
	return version
}

func isProvisional(record schema.Version) bool {
	return len(record.Stored) > 0 && record.Stored[0]&provisionalFlag != 0
}

// consultPages adds what pages say to the reviews whose own records, already read,
// are missing or provisional.
func (w *Writer) consultPages(ctx context.Context, ix *schema.Index, reviews []review) error {
	if !ix.Paged {
		return nil
	}

	var unsure []*review
	var keys [][]byte
	for i := range reviews {
		if r := &reviews[i]; r.version.Stored == nil || isProvisional(r.version) {
			unsure = append(unsure, r)
			keys = append(keys, r.key)
		}
	}
	records, err := w.readPagedRecords(ctx, ix, keys)
	if err != nil {
		return err
	}

	for i, r := range unsure {
		r.inPage = records[i]
		slot := r.inPage.slot
		if slot == nil {
			continue
		}

		doubtful := slot.moving
		if r.version.Stored == nil {
			r.recorded = slot.recorded
		} else {
			doubtful = r.version.Writer != uint32(r.inPage.versionNumber())
		}

		// Either of the page's entries may be there, and the right one may not.
		if doubtful {
			r.claims = append(slices.Clip(r.claims), recordedKey(slot.recorded, r.key), recordedKey(slot.previous, r.key))
			r.rewrite = true
		}
	}
	return nil
}

// leavesPage reports whether the review writes a row's first record, and a page has
// the row or may get it.
func (r *review) leavesPage() bool {
	return r.version.Stored == nil && (r.inPage.slot != nil || r.inPage.unbuilt)
}

// doubtOvertaken looks again at the pages of rows that have just got their first
// record. If a page has been written meanwhile, its writer may not have seen the
// record, and the row's entries stay pending for another attempt.
func (w *Writer) doubtOvertaken(ctx context.Context, reviews []rowReview, outcomes []store.Outcome) error {
	for start := 0; start < len(reviews); {
		ix := reviews[start].index
		var places []int
		var keys [][]byte
		for ; start < len(reviews) && reviews[start].index == ix; start++ {
			if outcomes[start] == store.Applied && reviews[start].leavesPage() {
				places = append(places, start)
				keys = append(keys, reviews[start].key)
			}
		}

		pages, err := w.readPages(ctx, ix, keys, []store.Column{schema.VersionColumn})
		if err != nil {
			return err
		}
		for i, place := range places {
			if pages[i] != nil && pages[i].version.Number != reviews[place].inPage.versionNumber() {
				outcomes[place] = store.Unknown
			}
		}
	}
	return nil
}
