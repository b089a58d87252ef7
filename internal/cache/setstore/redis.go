package setstore

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	keyPrefix = "hibase:"
	// readerTimeout leaves a query time to read HBase instead.
	readerTimeout = 500 * time.Millisecond
	// ownerTimeout is longer, since a node that gives up loses all it cached.
	ownerTimeout = 2 * time.Second
)

// RedisAccess holds what every Redis of a cluster asks of its clients.
type RedisAccess struct {
	// User is empty for Redis's default user.
	User     string
	Password string
	TLS      *tls.Config
}

// Redis is a set store in a Redis server. A set's key is "hibase:", the incarnation in hex,
// ":" and the set's name; the lease's key has no name.
type Redis struct {
	client       *redis.Client
	address, run string
	prefix       string
	room         int64
}

// ReadRedis returns a reader of an incarnation's sets, which refuses any other run of
// the server.
func ReadRedis(access RedisAccess, address, run string, incarnation uint64) *Redis {
	return newRedis(access, address, run, incarnation, readerTimeout)
}

// OwnRedis connects a node to its Redis for one incarnation, unless that Redis is
// unfit for a node.
func OwnRedis(ctx context.Context, access RedisAccess, address string, incarnation uint64) (*Redis, error) {
	candidate := newRedis(access, address, "", incarnation, ownerTimeout)
	defer candidate.Close()

	info, err := candidate.probe(ctx)
	if err != nil {
		return nil, candidate.explain(err)
	}

	run := infoField(info, "run_id")
	r := newRedis(access, address, run, incarnation, ownerTimeout)
	if limit, _ := strconv.ParseInt(infoField(info, "maxmemory"), 10, 64); limit > 0 {
		const idleServer = 2 << 20
		r.room = max((limit-idleServer)*3/4, 1)
	}
	return r, nil
}

func newRedis(access RedisAccess, address, run string, incarnation uint64, timeout time.Duration) *Redis {
	options := &redis.Options{
		Addr: address, Username: access.User, Password: access.Password, AuthEmptyPassword: true, TLSConfig: access.TLS,
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1, PoolSize: 64,
		DialTimeout: timeout, ReadTimeout: timeout, WriteTimeout: timeout, PoolTimeout: timeout,
	}
	options.Dialer = dialer(options)

	if run != "" {
		options.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
			info, err := conn.Info(ctx, "server").Result()
			if err == nil && infoField(info, "run_id") != run {
				return errors.New("the server has restarted")
			}
			return err
		}
	}

	return &Redis{client: redis.NewClient(options), address: address, run: run, prefix: Prefix(incarnation)}
}

// Prefix returns what an incarnation's keys begin with; alone, it is the lease's key.
func Prefix(incarnation uint64) string { return keyPrefix + strconv.FormatUint(incarnation, 16) + ":" }

func infoField(info, name string) string {
	_, rest, _ := strings.Cut(info, "\n"+name+":")
	field, _, _ := strings.Cut(rest, "\r")
	return field
}

func (r *Redis) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("redis at %s: %w", r.address, err)
}

func outOfMemory(err error) bool { return err != nil && strings.HasPrefix(err.Error(), "OOM ") }

// Holds implements Store.
func (r *Redis) Holds(ctx context.Context, id string) bool {
	return r.client.Exists(ctx, r.prefix+id).Val() > 0
}

// Now implements Store.
func (r *Redis) Now(ctx context.Context) (time.Time, error) {
	now, err := r.client.Time(ctx).Result()
	return now, r.explain(err)
}

// Lease implements Store. Moving an expiry works even when Redis is full.
func (r *Redis) Lease(ctx context.Context, until time.Time) error {
	end := max(until.UnixMilli(), 1)
	moved, err := r.client.PExpireAt(ctx, r.prefix, time.UnixMilli(end)).Result()
	if err == nil && !moved {
		err = r.client.Do(ctx, "SET", r.prefix, "", "PXAT", end).Err()
	}
	if outOfMemory(err) {
		return ErrFull
	}
	return r.explain(err)
}

// Sweep implements Store. It leaves other programs' keys alone.
func (r *Redis) Sweep(ctx context.Context) error {
	for cursor := uint64(0); ; {
		keys, next, err := r.client.Scan(ctx, cursor, keyPrefix+"*", 4096).Result()
		keys = slices.DeleteFunc(keys, func(key string) bool { return strings.HasPrefix(key, r.prefix) })
		if err == nil && len(keys) > 0 {
			err = r.client.Del(ctx, keys...).Err()
		}
		cursor = next
		if err != nil || cursor == 0 {
			return r.explain(err)
		}
	}
}

// Identity implements Store.
func (r *Redis) Identity() (address, run string) { return r.address, r.run }

// Room implements Store.
func (r *Redis) Room() int64 { return r.room }

// Close implements Reader.
func (r *Redis) Close() { _ = r.client.Close() }
