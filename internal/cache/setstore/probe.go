package setstore

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/go-redis/v9"
)

// probe returns the server's INFO, or why a node cannot use it. A node that found
// that out only in the ring would hold up writes each time it joined.
func (r *Redis) probe(ctx context.Context) (info string, err error) {
	info, err = r.client.Info(ctx).Result()
	if err != nil {
		return "", err
	}

	switch {
	case infoField(info, "cluster_enabled") == "1":
		return "", errors.New("it is in cluster mode; a node needs a standalone Redis of its own")
	case infoField(info, "redis_mode") == "sentinel":
		return "", errors.New("it is a sentinel; a node needs a standalone Redis of its own")
	case infoField(info, "role") == "slave":
		// Even one that takes writes gets its master's keys, at any time.
		return "", errors.New("it is a replica; a node needs a primary Redis of its own")
	case infoField(info, "run_id") == "":
		return "", errors.New("INFO shows no run_id, so a restart could not be noticed")
	}

	return info, r.tryCommands(ctx)
}

// tryCommands runs each command that a node needs, on a key that nobody reads yet.
// A full server passes, since the node's sweep may make room.
func (r *Redis) tryCommands(ctx context.Context) error {
	key := r.prefix + "probe"
	pipe := r.client.Pipeline()
	pipe.Time(ctx)
	pipe.Do(ctx, "SET", key, "", "PXAT", 1)
	pipe.MSet(ctx, key, "")
	pipe.MGet(ctx, key)
	pipe.Exists(ctx, key)
	pipe.Do(ctx, "PEXPIREAT", key, 1)
	pipe.Del(ctx, key)
	pipe.Scan(ctx, 0, key, 1)

	commands, err := pipe.Exec(ctx)
	if _, answered := errors.AsType[redis.Error](err); !answered {
		return err
	}

	for _, command := range commands {
		switch err := command.Err(); {
		case err == nil || outOfMemory(err):
		case command.Name() == "set" && strings.Contains(err.Error(), "syntax error"):
			return errors.New("it has no SET with PXAT; a node needs Redis 6.2 or later")
		default:
			return fmt.Errorf("it refuses %s, which a node needs: %w", strings.ToUpper(command.Name()), err)
		}
	}
	return nil
}
