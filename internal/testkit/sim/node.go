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

// RunNode starts a bare cache node in the process, with no engine behind it.
func (p *Process) RunNode(config node.Config, diskBytes int64) (*node.Node, error) {
	if config.Registry == nil {
		config.Registry = p.Registry()
	}
	n, err := node.Start(p.life, p.completeNode(config, diskBytes))
	if err != nil {
		return nil, err
	}

	p.listen(n)
	p.OnExit(n.Close)
	return n, nil
}

// completeNode gives a node the process's name, store and Redis, and a disk level of
// diskBytes if that is not zero.
func (p *Process) completeNode(config node.Config, diskBytes int64) node.Config {
	redis := p.world.Redis(RedisOf(p.Name))
	config.Name = p.Name
	config.Store = p.Store()
	config.Logger = p.logger()
	config.OpenSetStore = func(ctx context.Context, incarnation uint64) (setstore.Store, error) {
		return p.ownSetStore(ctx, redis, incarnation)
	}

	if diskBytes > 0 {
		config.Disk = diskcache.New(&disk{Process: p, data: make([]byte, diskBytes)}, diskBytes)
		p.OnExit(func() { _ = config.Disk.Close() })
	}
	return config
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
