package hbase

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"path"
	"strconv"
	"sync"
	"time"

	"github.com/go-zookeeper/zk"
	"golang.org/x/sync/singleflight"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

const znodeTimeout = 2 * time.Second

// Server identifies one run of a master or a region server.
type Server struct {
	Host      string
	Port      int
	StartCode uint64
}

// Address returns "host:port".
func (s Server) Address() string { return net.JoinHostPort(s.Host, strconv.Itoa(s.Port)) }

// String returns HBase's own form, "host,port,startcode".
func (s Server) String() string { return fmt.Sprintf("%s,%d,%d", s.Host, s.Port, s.StartCode) }

func decodeServer(d *wire.Decoder, message []byte) Server {
	return Server{
		Host:      d.String(message, pb.ServerNameHost),
		Port:      int(uint16(d.Uint(message, pb.ServerNamePort))),
		StartCode: d.Uint(message, pb.ServerNameStartCode),
	}
}

// registry knows where the master and hbase:meta are.
type registry interface {
	meta(ctx context.Context) (Server, error)
	master(ctx context.Context) (Server, error)
	// version returns a region server's release, or "" if it is not known.
	version(ctx context.Context, server Server) string
	close()
}

// zkRegistry answers from ZooKeeper, or failing that from its last answer.
type zkRegistry struct {
	conn   *zookeeper.Conn
	parent string
	reads  singleflight.Group
	known  sync.Map // Server by znode
}

func (r *zkRegistry) close() { r.conn.Close() }

func (r *zkRegistry) meta(ctx context.Context) (Server, error) {
	return r.server(ctx, "meta-region-server")
}

func (r *zkRegistry) master(ctx context.Context) (Server, error) {
	return r.server(ctx, "master")
}

func (r *zkRegistry) version(ctx context.Context, server Server) string {
	var d wire.Decoder
	info, _ := r.read(ctx, "rs/"+server.String())
	return d.String(d.Bytes(info, pb.RegionServerInfoVersion), pb.VersionInfoVersion)
}

func (r *zkRegistry) server(ctx context.Context, znode string) (Server, error) {
	message, err := r.read(ctx, znode)
	if err == nil {
		var d wire.Decoder
		if server := decodeServer(&d, d.Bytes(message, pb.ZnodeServer)); server.Host != "" {
			r.known.Store(znode, server)
			return server, nil
		}
		err = errors.New("it names no server")
	}

	if known, ok := r.known.Load(znode); ok {
		return known.(Server), nil
	}

	err = fmt.Errorf("reading %s from ZooKeeper: %w", path.Join(r.parent, znode), err)
	switch {
	case errors.Is(err, zk.ErrNoAuth):
		return Server{}, fmt.Errorf("%w; check the digest (Kerberos is not supported)", err)
	case errors.Is(err, zk.ErrNoNode):
		err = fmt.Errorf("%w; is HBase running, with %s as its parent znode?", err, r.parent)
	}
	return Server{}, &passingError{err}
}

func (r *zkRegistry) read(ctx context.Context, znode string) ([]byte, error) {
	if r.conn.State() != zk.StateHasSession {
		return nil, zk.ErrNoServer
	}

	// go-zookeeper cannot give up a call, so only one is left waiting.
	reply := r.reads.DoChan(znode, func() (any, error) {
		data, _, err := r.conn.Get(path.Join(r.parent, znode))
		return data, err
	})

	select {
	case result := <-reply:
		if result.Err != nil {
			return nil, result.Err
		}
		return znodeMessage(result.Val.([]byte))
	case <-time.After(znodeTimeout):
		return nil, fmt.Errorf("no answer in %v", znodeTimeout)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// znodeMessage skips the writer's identity, if any, and the magic.
func znodeMessage(data []byte) ([]byte, error) {
	if len(data) >= 5 && data[0] == 0xff {
		data = data[min(5+uint64(binary.BigEndian.Uint32(data[1:])), uint64(len(data))):]
	}
	message, ok := bytes.CutPrefix(data, []byte("PBUF"))
	if !ok {
		return nil, wire.ErrMalformed
	}
	return message, nil
}
