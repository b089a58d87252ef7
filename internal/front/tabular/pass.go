package tabular

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// pass reads the data rows, and lines their fields up with the file's slots.
type pass struct {
	record
	file    *File
	scanner *scanner
	// surveying lets a JSON key that is new become a column.
	surveying bool
	required  int // fields up to the last named column

	// For JSON: the previous object's keys and their slots, which mostly repeat.
	lastKeys  []string
	lastSlots []*slot
	aligned   []field
}

func (f *File) startPass(ctx context.Context, progress func(read, size int64)) (*pass, error) {
	s, err := f.scan(ctx, f.layout.dialect, progress)
	if err != nil {
		return nil, err
	}

	p := &pass{file: f, scanner: s}
	for i, slot := range f.slots {
		if !slot.unnamed || f.options.NoHeader {
			p.required = i + 1
		}
	}
	return p, s.skipTo(f.layout.firstLine)
}

// next moves to a row that either has a fault or a field for each slot.
func (p *pass) next() (more bool, err error) {
	for more = true; more; {
		if more, err = p.scanner.next(&p.record); more && !p.blank() {
			return true, p.check()
		}
	}
	return false, err
}

func (p *pass) check() (err error) {
	encoding := &p.file.encoding
	switch valid := encoding.valid(p.raw); {
	case !valid && encoding.name == "" && p.surveying:
		return errNotUTF8
	case !valid:
		column := 1 + slices.IndexFunc(p.fields, func(f field) bool { return !encoding.valid(f.text) })
		p.fail(column, "the text is not valid %s; mend it, or name the file's --encoding", encoding.name)
	case p.fault != nil:
	case p.file.layout.json:
		err = p.alignKeys()
	default:
		p.alignFields()
	}

	if p.fault != nil {
		p.fault.Name = p.fieldName(p.fault.Column - 1)
	}
	return err
}

func (p *pass) fieldName(i int) string {
	switch json := p.file.layout.json; {
	case json && i >= 0 && i < len(p.keys):
		return strings.Clone(p.keys[i])
	case !json && i >= 0 && i < len(p.file.slots):
		return p.file.slots[i].Name
	}
	return ""
}

func (p *pass) alignFields() {
	width := len(p.file.slots)
	for i := width; i < len(p.fields); i++ {
		if text := p.fields[i].text; trim(text) != "" {
			p.fail(i+1, "%s lies beyond the last of the %d columns; put text that holds %q in quotes, or check --delimiter and --header-line",
				quote(text), width, p.scanner.delimiter)
			return
		}
	}

	switch n := len(p.fields); {
	case n < p.required:
		p.fail(n+1, "the row ends after %d of its %d fields", n, p.required)
	case width > 1 && p.raw == p.file.layout.header:
		p.fail(0, "the row repeats the header")
	}

	for len(p.fields) < width {
		p.fields = append(p.fields, field{})
	}
	p.fields = p.fields[:width]
}

func (p *pass) alignKeys() error {
	if !slices.Equal(p.keys, p.lastKeys) {
		if err := p.lookUpKeys(); err != nil || p.fault != nil {
			return err
		}
	}

	p.aligned = append(p.aligned[:0], make([]field, len(p.file.slots))...)
	for i, s := range p.lastSlots {
		p.aligned[s.index] = p.fields[i]
	}
	p.fields, p.aligned = p.aligned, p.fields
	return nil
}

func (p *pass) lookUpKeys() (err error) {
	p.lastKeys = p.lastKeys[:0]
	p.lastSlots = p.lastSlots[:0]
	for i, key := range p.keys {
		folded := fold(key)
		s := p.file.keys[folded]
		switch {
		case folded == "":
			p.fail(i+1, "a key is empty")
			return nil
		case s == nil && !p.surveying:
			return errChanged
		case s == nil:
			if s, err = p.file.addSlot(key, false); err != nil {
				return fmt.Errorf("line %d: %w", p.line, err)
			}
		case slices.Contains(p.lastSlots, s):
			p.fail(i+1, "the object has this key twice")
			return nil
		}

		p.lastKeys = append(p.lastKeys, key)
		p.lastSlots = append(p.lastSlots, s)
	}

	return nil
}

// position returns where a slot's field stands in the record, from 1.
func (p *pass) position(s *slot) int {
	if p.file.layout.json {
		return slices.Index(p.lastSlots, s) + 1
	}
	return s.index + 1
}
