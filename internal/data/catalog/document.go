package catalog

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/hibase-db/hibase/internal/data/schema"
)

// document is a snapshot as it is stored. Each table is decoded by itself, since a
// foreign one may hold what this build cannot parse.
type document struct {
	*Snapshot
	Tables []json.RawMessage `json:"tables"`
}

type storedTable struct {
	*schema.Table
	Requires []string `json:"requires,omitempty"`
}

func decode(stamp, stored []byte) (*Snapshot, error) {
	s := &Snapshot{Format: Format, stamp: stamp, document: stored}
	if len(stored) == 0 {
		return s, nil
	}

	var header struct{ Format int }
	if err := json.Unmarshal(stored, &header); err == nil && header.Format > Format {
		return nil, fmt.Errorf("this data is in format version %d, and this HiBase reads up to version %d; upgrade HiBase", header.Format, Format)
	}

	whole := document{Snapshot: s}
	err := json.Unmarshal(stored, &whole)
	for i := 0; err == nil && i < len(whole.Tables); i++ {
		err = s.decodeTable(whole.Tables[i])
	}
	if err != nil {
		return nil, fmt.Errorf("the catalog in %s is damaged: %w", Table, err)
	}
	return s, nil
}

func (s *Snapshot) decodeTable(stored []byte) error {
	var header struct{ Requires []string }
	if err := json.Unmarshal(stored, &header); err != nil {
		return err
	}

	if lacking := unknownFeatures(header.Requires); len(lacking) > 0 {
		s.Foreign = append(s.Foreign, ForeignTable{Lacking: lacking, stored: stored})
		return json.Unmarshal(stored, &s.Foreign[len(s.Foreign)-1])
	}

	t := &schema.Table{}
	s.Tables = append(s.Tables, t)
	return json.Unmarshal(stored, t)
}

// encode returns the document of next, with the fields of the previous document
// that this build does not know.
func encode(next *Snapshot, previous []byte) ([]byte, error) {
	changed, err := encodeKnown(next)
	if err != nil || len(previous) == 0 {
		return changed, err
	}

	// What does not survive decoding and encoding is what this build does not know.
	unchanged, err := decode(nil, previous)
	if err != nil {
		return nil, err
	}
	known, err := encodeKnown(unchanged)
	if err != nil {
		return nil, err
	}
	return keepUnknown(bytes.TrimSpace(previous), known, changed)
}

func encodeKnown(s *Snapshot) ([]byte, error) {
	whole := document{Snapshot: s}
	for _, t := range s.Tables {
		stored, err := json.Marshal(storedTable{t, requirements(t)})
		if err != nil {
			return nil, err
		}
		whole.Tables = append(whole.Tables, stored)
	}
	for _, t := range s.Foreign {
		whole.Tables = append(whole.Tables, t.stored)
	}

	return json.Marshal(whole)
}

// keepUnknown returns changed, with every field at any depth that stored has and
// known lacks. What a change removes takes its unknown fields with it.
func keepUnknown(stored, known, changed json.RawMessage) (json.RawMessage, error) {
	switch {
	case bytes.Equal(stored, known) || stored[0] != changed[0]:
		return changed, nil
	case stored[0] == '{':
		return keepUnknownFields(stored, known, changed)
	case stored[0] == '[':
		return keepUnknownInElements(stored, known, changed)
	}
	return changed, nil
}

type object = map[string]json.RawMessage

func keepUnknownFields(stored, known, changed json.RawMessage) (_ json.RawMessage, err error) {
	storedFields := parsed[object](stored)
	knownFields := parsed[object](known)
	fields := parsed[object](changed)
	for name, value := range storedFields {
		switch {
		case fields[name] != nil:
			fields[name], err = keepUnknown(value, knownFields[name], fields[name])
		case knownFields[name] == nil:
			fields[name] = value
		}
		if err != nil {
			return nil, err
		}
	}

	return json.Marshal(fields)
}

func keepUnknownInElements(stored, known, changed json.RawMessage) (_ json.RawMessage, err error) {
	storedElements := byIdentity(parsed[[]json.RawMessage](stored))
	knownElements := byIdentity(parsed[[]json.RawMessage](known))
	elements := parsed[[]json.RawMessage](changed)
	for i, element := range elements {
		if id := identity(i, element); storedElements[id] != nil {
			if elements[i], err = keepUnknown(storedElements[id], knownElements[id], element); err != nil {
				return nil, err
			}
		}
	}

	return json.Marshal(elements)
}

// identity follows an element through a change: a table or an index by its ID, and
// a column by its position.
func identity(position int, element json.RawMessage) string {
	if id := parsed[object](element)["id"]; id != nil {
		return "id " + string(id)
	}
	return fmt.Sprint("position ", position)
}

func byIdentity(elements []json.RawMessage) object {
	found := object{}
	for i, element := range elements {
		found[identity(i, element)] = element
	}
	return found
}

// parsed returns the parts of valid JSON, or none if it is absent or of another kind.
func parsed[T object | []json.RawMessage](text json.RawMessage) (parts T) {
	_ = json.Unmarshal(text, &parts)
	return parts
}
