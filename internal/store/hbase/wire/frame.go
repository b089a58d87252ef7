package wire

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
)

const (
	// MaxFrameSize is HBase's default limit on a request, and ours on any frame.
	MaxFrameSize = 256 << 20
	// trustedSize is the most that is allocated on the word of a length prefix.
	trustedSize = 4 << 20

	// CodecWithTags is the cell block format that this package reads and writes.
	CodecWithTags = "org.apache.hadoop.hbase.codec.KeyValueCodecWithTags"

	magic      = "HBas\x00"
	simpleAuth = 0x50
)

// FrameSizeError is a frame above MaxFrameSize. It counts as ErrMalformed, since
// the bytes of another protocol usually read as one.
type FrameSizeError struct {
	Size uint32
}

func (e *FrameSizeError) Error() string {
	return fmt.Sprintf("%v: a frame of %d bytes", ErrMalformed, e.Size)
}
func (e *FrameSizeError) Unwrap() error { return ErrMalformed }

// ReadFrame reads a length and then that many bytes, into a new slice. It
// returns io.EOF only between frames.
func ReadFrame(r *bufio.Reader) ([]byte, error) {
	prefix, err := r.Peek(4)
	if err != nil {
		if len(prefix) > 0 {
			err = unexpected(err)
		}
		return nil, err
	}

	claimed := binary.BigEndian.Uint32(prefix)
	if claimed > MaxFrameSize {
		return nil, &FrameSizeError{Size: claimed}
	}

	_, _ = r.Discard(4) // They are buffered.
	size := int(claimed)
	frame := make([]byte, min(size, trustedSize))
	for read := 0; ; {
		if _, err := io.ReadFull(r, frame[read:]); err != nil {
			return nil, unexpected(err)
		}
		if read = len(frame); read == size {
			return frame, nil
		}
		more := min(size-read, read)
		frame = slices.Grow(frame, more)[:read+more]
	}
}

func unexpected(err error) error {
	if err == io.EOF { //nolint:errorlint // Readers never wrap it.
		return io.ErrUnexpectedEOF
	}
	return err
}

// Hello opens a connection. It gets no reply unless it is refused.
type Hello struct {
	User, Service, Codec string
	// Compressor is what a peer asks for; none is supported.
	Compressor string
}

// Append writes the preamble, for simple authentication, and the header.
func (h Hello) Append(dst []byte) []byte {
	b := Builder{Buf: append(append(dst, magic...), simpleAuth, 0, 0, 0, 0)}
	start := len(b.Buf)
	b.Message(pb.ConnectionHeaderUser, func() { b.String(pb.UserInformationEffectiveUser, h.User) })
	b.String(pb.ConnectionHeaderService, h.Service)
	b.String(pb.ConnectionHeaderCodec, h.Codec)

	// The claimed version decides which replies a server dares to send.
	b.Message(pb.ConnectionHeaderVersion, func() {
		b.String(pb.VersionInfoVersion, "2.5.0")
		for required := protowire.Number(pb.VersionInfoURL); required <= pb.VersionInfoChecksum; required++ {
			b.String(required, "hibase")
		}
		b.Uint(pb.VersionInfoMajor, 2)
		b.Uint(pb.VersionInfoMinor, 5)
	})
	binary.BigEndian.PutUint32(b.Buf[start-4:], uint32(len(b.Buf)-start))
	return b.Buf
}

// ReadHello reads what a client sends first.
func ReadHello(r *bufio.Reader) (Hello, error) {
	var preamble [len(magic) + 1]byte
	if _, err := io.ReadFull(r, preamble[:]); err != nil {
		return Hello{}, err
	}
	if string(preamble[:len(magic)]) != magic {
		return Hello{}, fmt.Errorf("%w: the preamble is %q", ErrMalformed, preamble)
	}
	if method := preamble[len(magic)]; method != simpleAuth {
		return Hello{}, fmt.Errorf("authentication method %#x: Kerberos and tokens are not supported", method)
	}

	header, err := ReadFrame(r)
	if err != nil {
		return Hello{}, unexpected(err)
	}

	var d Decoder
	hello := Hello{
		User:       d.String(d.Bytes(header, pb.ConnectionHeaderUser), pb.UserInformationEffectiveUser),
		Service:    d.String(header, pb.ConnectionHeaderService),
		Codec:      d.String(header, pb.ConnectionHeaderCodec),
		Compressor: d.String(header, pb.ConnectionHeaderCompressor),
	}
	return hello, d.Err
}

// Body is what a request or a response carries.
type Body struct {
	Message, Cells []byte
}

// Request is one call.
type Request struct {
	ID       uint32
	Method   string
	Priority uint32
	// Timeout tells the server when the answer is no longer wanted.
	Timeout time.Duration
	Body
}

// AppendHead writes the frame up to its body, which the caller sends after it:
// first Message, then Cells.
func (r *Request) AppendHead(dst []byte) []byte {
	b := Builder{Buf: append(dst, 0, 0, 0, 0)}
	b.delimit(func() {
		b.Uint(pb.RequestHeaderCallID, uint64(r.ID))
		b.String(pb.RequestHeaderMethod, r.Method)
		b.Bool(pb.RequestHeaderHasParam, true)
		b.cellBlockMeta(pb.RequestHeaderCellBlockMeta, r.Cells)
		b.Uint(pb.RequestHeaderPriority, uint64(r.Priority))
		b.Uint(pb.RequestHeaderTimeout, uint64(r.Timeout.Milliseconds()))
	})

	head := protowire.AppendVarint(b.Buf, uint64(len(r.Message)))
	binary.BigEndian.PutUint32(head[len(dst):], uint32(len(head)-len(dst)-4+len(r.Message)+len(r.Cells)))
	return head
}

func (b *Builder) cellBlockMeta(num protowire.Number, cells []byte) {
	if len(cells) > 0 {
		b.Message(num, func() { b.Uint(pb.CellBlockMetaLength, uint64(len(cells))) })
	}
}

// ParseRequest decodes a frame from a client.
func ParseRequest(frame []byte) (Request, error) {
	var d Decoder
	header, rest := d.delimited(frame)
	r := Request{
		ID:       uint32(d.Uint(header, pb.RequestHeaderCallID)),
		Method:   d.String(header, pb.RequestHeaderMethod),
		Priority: uint32(d.Uint(header, pb.RequestHeaderPriority)),
		Timeout:  time.Duration(uint32(d.Uint(header, pb.RequestHeaderTimeout))) * time.Millisecond,
	}

	if d.Uint(header, pb.RequestHeaderHasParam) != 0 {
		r.Message, rest = d.delimited(rest)
	}
	r.Cells = d.cellBlock(rest, d.Bytes(header, pb.RequestHeaderCellBlockMeta))
	return r, d.Err
}

// Response answers the request with the same ID, by an Exception or a Body.
type Response struct {
	ID        uint32
	Exception *Exception
	Body
}

// Append writes the whole frame.
func (r *Response) Append(dst []byte) []byte {
	b := Builder{Buf: append(dst, 0, 0, 0, 0)}
	b.delimit(func() {
		b.Uint(pb.ResponseHeaderCallID, uint64(r.ID))
		if r.Exception == nil {
			b.cellBlockMeta(pb.ResponseHeaderCellBlockMeta, r.Cells)
			return
		}

		b.Message(pb.ResponseHeaderException, func() {
			b.String(pb.ExceptionClass, r.Exception.Class)
			b.String(pb.ExceptionTrace, r.Exception.Trace)
			b.Bool(pb.ExceptionDoNotRetry, r.Exception.DoNotRetry)
		})
	})

	frame := b.Buf
	if r.Exception == nil {
		frame = append(protowire.AppendBytes(frame, r.Message), r.Cells...)
	}
	binary.BigEndian.PutUint32(frame[len(dst):], uint32(len(frame)-len(dst)-4))
	return frame
}

// ParseResponse decodes a frame from a server.
func ParseResponse(frame []byte) (Response, error) {
	var (
		d    Decoder
		r    Response
		meta []byte
	)

	header, rest := d.delimited(frame)
	for f := range d.Fields(header) {
		switch f.Num {
		case pb.ResponseHeaderCallID:
			r.ID = uint32(f.Uint)
		case pb.ResponseHeaderException:
			r.Exception = d.Exception(f.Bytes)
			r.Exception.DoNotRetry = d.Uint(f.Bytes, pb.ExceptionDoNotRetry) != 0
		case pb.ResponseHeaderCellBlockMeta:
			meta = f.Bytes
		}
	}

	if r.Exception == nil {
		r.Message, rest = d.delimited(rest)
		r.Cells = d.cellBlock(rest, meta)
	}
	return r, d.Err
}

func (d *Decoder) delimited(b []byte) (message, rest []byte) {
	message, size := protowire.ConsumeBytes(b)
	if size < 0 {
		d.Err = ErrMalformed
		return nil, nil
	}
	return message, b[size:]
}

func (d *Decoder) cellBlock(tail, meta []byte) []byte {
	if d.Uint(meta, pb.CellBlockMetaLength) != uint64(len(tail)) {
		d.Err = ErrMalformed
		return nil
	}
	return tail
}
