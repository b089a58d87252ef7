package feed

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const (
	mostConnections = 4096
	longestHello    = 16 << 10
	// leastCharge is what a call counts for against limits.callBytes, however small.
	leastCharge = 64 << 10
	// ioTimeout bounds a hello, the rest of a frame that has begun, and an answer.
	ioTimeout = 15 * time.Second
	// idleTimeout is well above the two minutes after which HBase hangs up itself.
	idleTimeout = 10 * time.Minute
)

// receiver serves the one call that region servers make on a peer.
type receiver struct {
	apply  func(context.Context, edits) error
	allow  []netip.Prefix
	log    *slog.Logger
	limits limits
	// room counts the bytes of the calls being served.
	room *semaphore.Weighted
}

// serve returns when ctx has ended, and all its calls with it.
func (r *receiver) serve(ctx context.Context, listener net.Listener) {
	r.room = semaphore.NewWeighted(r.limits.callBytes)
	defer context.AfterFunc(ctx, func() { listener.Close() })()

	var connections sync.WaitGroup
	open := semaphore.NewWeighted(mostConnections)
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			_ = wait.Sleep(ctx, retryEvery) // such as for want of file descriptors
			continue
		}

		if !r.allows(conn.RemoteAddr()) || !open.TryAcquire(1) {
			r.log.Warn("refused a feed connection: its network is not allowed, or too many are open", "from", conn.RemoteAddr())
			conn.Close()
			continue
		}

		connections.Go(func() {
			defer open.Release(1)
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			if err := r.converse(ctx, conn); !errors.Is(err, io.EOF) && ctx.Err() == nil {
				r.log.Warn("closed a feed connection", "from", conn.RemoteAddr(), "error", err)
			}
		})
	}
	connections.Wait()
}

func (r *receiver) allows(from net.Addr) bool {
	address, err := netip.ParseAddrPort(from.String())
	return len(r.allow) == 0 || (err == nil && slices.ContainsFunc(r.allow, func(network netip.Prefix) bool {
		return network.Contains(address.Addr().Unmap().WithZone(""))
	}))
}

// converse reads calls until the connection fails. Closing it is an answer too:
// HBase sends again whatever was not acknowledged.
func (r *receiver) converse(ctx context.Context, conn net.Conn) error {
	in := bufio.NewReader(conn)
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	if err := readHello(in); err != nil {
		return err
	}

	var (
		calls   sync.WaitGroup
		writing sync.Mutex
	)
	defer calls.Wait()

	for {
		frame, release, err := r.readFrame(ctx, conn, in)
		if err != nil {
			conn.Close()
			return err
		}

		request, err := wire.ParseRequest(frame)
		if err != nil {
			release()
			conn.Close()
			return err
		}

		calls.Go(func() {
			defer release()
			response := r.answer(ctx, request)
			writing.Lock()
			defer writing.Unlock()
			_ = conn.SetWriteDeadline(time.Now().Add(ioTimeout))
			if _, err := conn.Write(response.Append(nil)); err != nil {
				conn.Close()
			}
		})
	}
}

func readHello(in *bufio.Reader) error {
	const preamble = 6
	head, err := in.Peek(preamble)
	if err == nil && string(head) == "HBas\x00\x50" {
		if head, err = in.Peek(preamble + 4); err == nil && binary.BigEndian.Uint32(head[preamble:]) > longestHello {
			err = fmt.Errorf("%w: the connection header is too long", wire.ErrMalformed)
		}
	}
	if err != nil {
		return err
	}

	switch hello, err := wire.ReadHello(in); {
	case err != nil:
		return err
	case hello.Service != "AdminService":
		return fmt.Errorf("service %.40q is not served here", hello.Service)
	case hello.Compressor != "":
		return errors.New("compressed calls are not supported; unset hbase.client.rpc.compressor")
	case !strings.HasSuffix(strings.TrimSuffix(hello.Codec, "WithTags"), ".KeyValueCodec"):
		return fmt.Errorf("codec %.80q is not supported; unset hbase.replication.rpc.codec", hello.Codec)
	}

	return nil
}

// readFrame waits for room before it reads a call. One that is larger than all the
// room is served alone.
func (r *receiver) readFrame(ctx context.Context, conn net.Conn, in *bufio.Reader) (frame []byte, release func(), err error) {
	_ = conn.SetReadDeadline(time.Now().Add(idleTimeout))
	var prefix [4]byte
	if _, err := io.ReadFull(in, prefix[:]); err != nil {
		return nil, nil, err
	}

	size := int64(binary.BigEndian.Uint32(prefix[:]))
	if size > wire.MaxFrameSize {
		return nil, nil, fmt.Errorf("%w: a call of %d bytes", wire.ErrMalformed, size)
	}

	// Until there is room the call stays in the socket, which slows its sender.
	waiting, cancel := context.WithTimeout(ctx, r.limits.admitFor)
	defer cancel()

	charge := min(max(size, leastCharge), r.limits.callBytes)
	if r.room.Acquire(waiting, charge) != nil {
		return nil, nil, errors.New("the node is busy with other calls")
	}

	release = func() { r.room.Release(charge) }
	frame = make([]byte, size)
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	if _, err := io.ReadFull(in, frame); err != nil {
		release()
		return nil, nil, err
	}
	return frame, release, nil
}

func (r *receiver) answer(ctx context.Context, request wire.Request) wire.Response {
	err := fmt.Errorf("method %.40q is not served here", request.Method)
	if request.Method == "ReplicateWALEntry" {
		err = r.apply(ctx, decodeEdits(request.Body))
	}

	response := wire.Response{ID: request.ID}
	if err != nil {
		if ctx.Err() == nil {
			r.log.Warn("a feed call failed, and HBase will send it again", "error", err)
		}
		response.Exception = &wire.Exception{Class: "java.io.IOException", Trace: "HiBase: " + err.Error()}
	}
	return response
}
