package wire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

func reader(data []byte) *bufio.Reader { return bufio.NewReader(bytes.NewReader(data)) }

func TestNestedMessagesOfAnyLength(t *testing.T) {
	for _, size := range []int{0, 124, 125, 126, 127, 128, 16380, 16384, 3 << 20} {
		value := bytes.Repeat([]byte("abc"), size)[:size]
		nested := Build(func(b *Builder) { b.Message(1, func() { b.Bytes(2, value) }) })
		flat := Build(func(b *Builder) { b.Bytes(1, Build(func(b *Builder) { b.Bytes(2, value) })) })
		if !bytes.Equal(nested, flat) {
			t.Errorf("a nested value of %d bytes is encoded wrongly", size)
		}
	}
}

func TestConversation(t *testing.T) {
	hello := Hello{User: "ann", Service: "AdminService", Codec: CodecWithTags}
	body := Body{Message: []byte{8, 1}, Cells: bytes.Repeat([]byte("cells"), trustedSize/2)}
	request := Request{ID: 3, Method: "ReplicateWALEntry", Priority: 5, Timeout: time.Second, Body: body}
	stream := append(append(request.AppendHead(hello.Append(nil)), body.Message...), body.Cells...)
	responses := []Response{{ID: 3, Body: body}, {ID: 4, Exception: &Exception{Class: "a.B", Trace: "c", DoNotRetry: true}}}
	for _, response := range responses {
		stream = response.Append(stream)
	}

	r := reader(stream)
	if got, err := ReadHello(r); got != hello || err != nil {
		t.Fatalf("ReadHello = %+v, %v", got, err)
	}

	frame, _ := ReadFrame(r)
	if got, err := ParseRequest(frame); !reflect.DeepEqual(got, request) || err != nil {
		t.Errorf("the request differs: %v", err)
	}

	for _, want := range responses {
		frame, _ = ReadFrame(r)
		if got, err := ParseResponse(frame); !reflect.DeepEqual(got, want) || err != nil {
			t.Errorf("response %d differs: %v", want.ID, err)
		}
	}
	if _, err := ReadFrame(r); !errors.Is(err, io.EOF) {
		t.Errorf("the end gave %v", err)
	}
}

func TestClaimedLengthIsNotTrusted(t *testing.T) {
	if _, err := ReadFrame(reader([]byte("HTTP/1.1 400"))); !errors.Is(err, ErrMalformed) {
		t.Errorf("another protocol gave %v", err)
	}

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := ReadFrame(reader([]byte{0x0f, 0xff, 0xff, 0xff, 1}))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, io.ErrUnexpectedEOF) || allocated > 2*trustedSize {
		t.Errorf("a short frame gave %v after allocating %d bytes", err, allocated)
	}
}

// taggedCell is r/f:q@5=v with a tag of type 1 and a TTL of 1,000 ms.
const taggedCell = "\x00\x00\x00\x29" + "\x00\x00\x00\x0f" + "\x00\x00\x00\x01" +
	"\x00\x01r" + "\x01f" + "q" + "\x00\x00\x00\x00\x00\x00\x00\x05" + "\x04" + "v" +
	"\x00\x0f" + "\x00\x02\x01x" + "\x00\x09\x08\x00\x00\x00\x00\x00\x00\x03\xe8"

func TestTaggedCell(t *testing.T) {
	want := store.Cell{Family: []byte("f"), Qualifier: []byte("q"), Value: []byte("v"), Timestamp: 5, TTL: time.Second}
	block := Block(AppendCell([]byte(taggedCell), []byte("r"), Put, &want))
	var cell store.Cell
	for _, want.TTL = range []time.Duration{time.Second, 0} {
		if row, kind, err := block.Next(&cell); string(row) != "r" || kind != Put || err != nil || !reflect.DeepEqual(cell, want) {
			t.Errorf("Next = %q, %v, %v with %+v", row, kind, err, cell)
		}
	}

	if len(block) != 0 {
		t.Errorf("%d bytes are left", len(block))
	}
}

func FuzzCells(f *testing.F) {
	f.Add([]byte(taggedCell))
	f.Fuzz(func(t *testing.T, data []byte) {
		var cell, again store.Cell
		new(Decoder).Cell(data, &cell)
		block := Block(data)
		row, kind, err := block.Next(&cell)
		if err != nil {
			return
		}

		block = AppendCell(nil, row, kind, &cell)
		cell.TTL = 0
		if rowAgain, _, err := block.Next(&again); err != nil || !bytes.Equal(row, rowAgain) || !reflect.DeepEqual(cell, again) {
			t.Errorf("%+v came back as %+v, %v", cell, again, err)
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add(Hello{}.Append(nil))
	f.Add((&Request{Method: "Get"}).AppendHead(nil))
	f.Add((&Response{Body: Body{Cells: []byte(taggedCell)}}).Append(nil))
	f.Add((&Response{Exception: &Exception{Class: "a.B", Trace: "a.B: c"}}).Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ReadHello(reader(data))
		frame, err := ReadFrame(reader(data))
		if err == nil && !bytes.HasPrefix(data[4:], frame) {
			t.Errorf("read the frame %q from %q", frame, data)
		}
		_, _ = ParseRequest(frame)
		if response, _ := ParseResponse(frame); response.Exception != nil {
			_ = response.Exception.Error()
		}
	})
}
