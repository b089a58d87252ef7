package hbase

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const (
	// longestOperation bounds the wait for work that the cluster has accepted.
	longestOperation = 20 * time.Minute
	// noNonce is for a procedure whose request has no field for one.
	noNonce = 0
)

// askMaster makes a call that is safe to repeat.
func (c *Client) askMaster(ctx context.Context, name string, fill func(*wire.Builder)) ([]byte, error) {
	return c.callMaster(ctx, method(name), fill)
}

func (c *Client) callMaster(ctx context.Context, request call, fill func(*wire.Builder)) ([]byte, error) {
	request.Message = wire.Build(fill)
	var body wire.Body
	err := c.retry(ctx, func() error {
		master, err := c.registry.master(ctx)
		if err != nil {
			return err
		}
		body, err = c.pool(masterService, master.Address()).do(ctx, request)
		if request.once && faultOf(err)&(retryable|unapplied) == retryable {
			return fmt.Errorf("%s may or may not have been done: %s", request.Method, err.Error())
		}
		return err
	})

	return body.Message, err
}

// runProcedure starts a master procedure and waits for its result. A nonce, in
// the given field and the next, lets the master recognize a repeated request.
func (c *Client) runProcedure(ctx context.Context, name string, nonce protowire.Number, fill func(*wire.Builder)) error {
	request := method(name)
	request.once = nonce == noNonce
	response, err := c.callMaster(ctx, request, func(b *wire.Builder) {
		fill(b)
		if nonce != noNonce {
			b.Uint(nonce, rand.Uint64()|1)
			b.Uint(nonce+1, rand.Uint64()|1)
		}
	})

	if err != nil {
		return err
	}

	var d wire.Decoder
	id, started := d.Find(response, pb.ProcedureID)
	if !started {
		return d.Err
	}
	return c.pollUntil(ctx, name, longestOperation, func() (bool, error) { return c.procedureDone(ctx, name, id.Uint) })
}

func (c *Client) procedureDone(ctx context.Context, name string, id uint64) (bool, error) {
	response, err := c.askMaster(ctx, "getProcedureResult", func(b *wire.Builder) { b.Uint(pb.ProcedureID, id) })
	if err != nil {
		return false, err
	}

	var d wire.Decoder
	if failure, failed := d.Find(response, pb.ProcedureResultException); failed {
		return true, &serverError{address: "the master", exception: d.Exception(d.Bytes(failure.Bytes, pb.ForeignExceptionGeneric))}
	}

	state := d.Uint(response, pb.ProcedureResultState)
	if d.Err == nil && state != pb.ProcedureRunning && state != pb.ProcedureFinished {
		return false, fmt.Errorf("the master has lost track of %s (procedure %d)", name, id)
	}
	return state == pb.ProcedureFinished, d.Err
}

// Servers lists the region servers that the master takes for alive.
func (c *Client) Servers(ctx context.Context) ([]Server, error) {
	response, err := c.askMaster(ctx, "GetClusterStatus", func(b *wire.Builder) { b.Uint(pb.ClusterStatusRequestOption, pb.OptionServerNames) })
	if err != nil {
		return nil, err
	}

	var (
		d       wire.Decoder
		servers []Server
	)

	for message := range d.Each(d.Bytes(response, pb.ClusterStatusResponseStatus), pb.ClusterStatusServerName) {
		servers = append(servers, decodeServer(&d, message))
	}
	return servers, d.Err
}
