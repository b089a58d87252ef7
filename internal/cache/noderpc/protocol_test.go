package noderpc_test

import (
	"bytes"
	"encoding/gob"
	"errors"
	"flag"
	"io"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

var recordProtocol = flag.Bool("record-protocol", false, "record protocol 1's messages, if they have no recording")

// gob drops a field whose name it does not know, so a renamed one reads as zero here.
func TestProtocol1ReadsItsRecording(t *testing.T) {
	const recording = "testdata/protocol-1.gob"
	var patches []sets.Patch
	for _, stage := range []sets.Stage{sets.Held, sets.Applied, sets.Rejected, sets.Unknown, sets.Revoked} {
		patches = append(patches, sets.Patch{Stage: stage, ID: sets.RowID(1, 2, []byte("k")), Ticket: 3, Version: 4, Key: []byte("e"), Value: []byte("v")})
	}
	news := noderpc.News{First: 5, Patches: patches}
	messages := []any{
		&noderpc.Patches{Outcomes: patches[1:4], Holds: patches[:1], Asked: patches[:1], Holder: 6, Dropped: 7},
		&noderpc.Patched{Term: time.Second, Shared: true, News: news},
		&noderpc.Fetched{RowsEach: []int{noderpc.Hit, 8}},
		&noderpc.Granted{Holds: patches[:1], First: 9},
		&noderpc.Renewal{Patching: true},
		&noderpc.Renewed{News: news},
		&noderpc.Status{Counters: noderpc.Counters{Patches: 10, RowHits: 11, RowMisses: 12}, Rows: 13},
	}

	recorded, err := os.ReadFile(recording)
	if *recordProtocol && errors.Is(err, os.ErrNotExist) {
		var buffer bytes.Buffer
		encoder := gob.NewEncoder(&buffer)
		for _, message := range messages {
			if err := encoder.Encode(message); err != nil {
				t.Fatal(err)
			}
		}
		recorded = buffer.Bytes()
		err = os.WriteFile(recording, recorded, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}

	decoder := gob.NewDecoder(bytes.NewReader(recorded))
	for _, want := range messages {
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface()
		if err := decoder.Decode(got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %+v, %v; want %+v", got, err, want)
		}
	}
	if err := decoder.Decode(new(noderpc.Status)); !errors.Is(err, io.EOF) {
		t.Errorf("the recording has more messages: %v", err)
	}
}
