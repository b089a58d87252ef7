package sim

import (
	"context"
	"log/slog"
	"strings"

	"github.com/hibase-db/hibase/internal/cache/diskcache"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/setstore"
)

// RedisOf returns the name of a node's Redis.
func RedisOf(node string) string { return node + "-redis" }

// RunNode starts a cache node in the process, with a disk level of diskBytes if
// that is not zero. It fills in all that the config says of the world.
func (p *Process) RunNode(config node.Config, diskBytes int64) (*node.Node, error) {
	redis := p.world.Redis(RedisOf(p.Name))
	config.Name = p.Name
	config.Store = p.Store()
	config.Logger = p.logger()
	config.OpenSetStore = func(ctx context.Context, incarnation uint64) (setstore.Store, error) {
		return p.ownSetStore(ctx, redis, incarnation)
	}
	if config.Registry == nil {
		config.Registry = p.Registry()
	}
	if diskBytes > 0 {
		config.Disk = diskcache.New(&disk{Process: p, data: make([]byte, diskBytes)}, diskBytes)
		p.OnExit(func() { _ = config.Disk.Close() })
	}

	n, err := node.Start(p.life, config)
	if err != nil {
		return nil, err
	}

	p.listen(n)
	p.OnExit(n.Close)
	return n, nil
}

// logger writes to the world's log.
func (p *Process) logger() *slog.Logger {
	if p.world.Log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return slog.New(slog.NewTextHandler(logWriter{p}, nil))
}

type logWriter struct{ *Process }

func (l logWriter) Write(line []byte) (int, error) {
	_, message, _ := strings.Cut(strings.TrimSpace(string(line)), "msg=")
	l.world.Logf("%s logs %s", l.Name, message)
	return len(line), nil
}
