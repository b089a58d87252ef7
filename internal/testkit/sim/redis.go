package sim

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// The timeouts of setstore.Redis.
const (
	readerTimeout = 500 * time.Millisecond
	ownerTimeout  = 2 * time.Second
)

var (
	errRestarted = errors.New("the server has restarted")
	errReplica   = errors.New("the server is a replica")
)

// Redis is a server that acts as setstore.Redis makes a real one act.
type Redis struct {
	// Process freezes the server.
	*Process
	// offset is how far its clock is ahead.
	offset time.Duration

	data         sync.Mutex
	run          int
	keys         map[redisKey]redisValue
	saved        map[redisKey]redisValue
	fullFor      time.Time
	replicaUntil time.Time
}

// redisKey is an incarnation's lease if it names no set.
type redisKey struct {
	incarnation uint64
	set         string
}

type redisValue struct {
	block   sets.Packed
	expires time.Time
}

// Redis returns the server of that name, which it starts if need be.
func (w *World) Redis(name string) *Redis {
	w.mu.Lock()
	r := w.redis[name]
	w.mu.Unlock()

	if r == nil {
		r = &Redis{Process: w.NewProcess(name), offset: pick(w.dice(name), -time.Hour, 0, time.Hour), keys: map[redisKey]redisValue{}}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.redis[name] = r
	}
	return r
}

func (r *Redis) edit(change func()) {
	r.data.Lock()
	defer r.data.Unlock()
	change()
}

// Flush deletes every key.
func (r *Redis) Flush() { r.edit(func() { clear(r.keys) }) }

// Save takes the snapshot that Restart comes back with.
func (r *Redis) Save() { r.edit(func() { r.saved = maps.Clone(r.keys) }) }

// Restart starts a new run of the server from its last snapshot.
func (r *Redis) Restart() {
	r.edit(func() {
		r.run++
		r.keys = map[redisKey]redisValue{}
		maps.Copy(r.keys, r.saved)
	})
}

// Fill leaves the server out of memory for d.
func (r *Redis) Fill(d time.Duration) { r.edit(func() { r.fullFor = time.Now().Add(d) }) }

// Demote makes the server a replica for d, which refuses every write.
func (r *Redis) Demote(d time.Duration) { r.edit(func() { r.replicaUntil = time.Now().Add(d) }) }

// Rewrite replaces each set with what change returns, behind its node's back.
func (r *Redis) Rewrite(change func(id string, block sets.Packed) sets.Packed) {
	r.edit(func() {
		for key, v := range r.keys {
			if key.set != "" {
				r.keys[key] = redisValue{block: change(key.set, v.block)}
			}
		}
	})
}

// Sets returns the names of the sets that the server holds, for any incarnation.
func (r *Redis) Sets() (ids []string) {
	r.edit(func() {
		for key := range r.keys {
			if key.set != "" {
				ids = append(ids, key.set)
			}
		}
	})
	slices.Sort(ids)
	return ids
}

func (r *Redis) now() time.Time { return time.Now().Add(r.offset) }

func (r *Redis) leased(incarnation uint64) bool {
	return r.now().Before(r.keys[redisKey{incarnation: incarnation}].expires)
}

func (r *Redis) full() bool { return time.Now().Before(r.fullFor) }

// remoteSetStore is a process's connection to one run of a server.
type remoteSetStore struct {
	from        *Process
	redis       *Redis
	run         string
	incarnation uint64
	timeout     time.Duration
}

func (p *Process) ownSetStore(ctx context.Context, r *Redis, incarnation uint64) (setstore.Store, error) {
	s := &remoteSetStore{from: p, redis: r, incarnation: incarnation, timeout: ownerTimeout}
	run, err := command(ctx, s, "Info", func() (string, error) { return r.runID(), nil })
	if err != nil {
		return nil, err
	}
	s.run = run
	return s, nil
}

func (r *Redis) runID() string { return r.Name + "/" + strconv.Itoa(r.run) }

// needsPrimary holds the calls that write, and the probe.
var needsPrimary = map[string]bool{"Info": true, "Apply": true, "Lease": true, "Sweep": true}

// command ignores ctx once it is sent, as go-redis does.
func command[T any](ctx context.Context, s *remoteSetStore, method string, serve func() (T, error)) (none T, err error) {
	if err := ctx.Err(); err != nil {
		return none, err
	}

	c := Call{From: s.from, To: s.redis.Name, Method: method, timeout: s.timeout, server: s.redis.Process}
	run := s.run
	return send(context.WithoutCancel(ctx), c, func() (T, error) {
		s.redis.data.Lock()
		defer s.redis.data.Unlock()
		if run != "" && run != s.redis.runID() {
			return *new(T), errRestarted
		}
		if needsPrimary[method] && time.Now().Before(s.redis.replicaUntil) {
			return *new(T), errReplica
		}
		return serve()
	})
}

func (s *remoteSetStore) Get(ctx context.Context, ids []string) ([]sets.Packed, error) {
	ids = slices.Clone(ids)
	return command(ctx, s, "Get", func() ([]sets.Packed, error) {
		if !s.redis.leased(s.incarnation) {
			return nil, setstore.ErrNoLease
		}

		blocks := make([]sets.Packed, len(ids))
		for i, id := range ids {
			if block := s.redis.keys[redisKey{s.incarnation, id}].block; block.Valid(id) {
				blocks[i] = block
			}
		}
		return blocks, nil
	})
}

func (s *remoteSetStore) Apply(ctx context.Context, changes []setstore.Change) error {
	changes = slices.Clone(changes)
	_, err := command(ctx, s, "Apply", func() (_ bool, err error) {
		for _, c := range changes {
			switch key := (redisKey{s.incarnation, c.ID}); {
			case c.Block == nil:
				delete(s.redis.keys, key)
			case s.redis.full():
				delete(s.redis.keys, key)
				err = setstore.ErrFull
			default:
				s.redis.keys[key] = redisValue{block: c.Block}
			}
		}
		return true, err
	})
	return err
}

func (s *remoteSetStore) Holds(ctx context.Context, id string) bool {
	held, _ := command(ctx, s, "Holds", func() (bool, error) { return s.redis.keys[redisKey{s.incarnation, id}].block != nil, nil })
	return held
}

func (s *remoteSetStore) Now(ctx context.Context) (time.Time, error) {
	return command(ctx, s, "Now", func() (time.Time, error) { return s.redis.now(), nil })
}

func (s *remoteSetStore) Lease(ctx context.Context, until time.Time) error {
	_, err := command(ctx, s, "Lease", func() (bool, error) {
		if s.redis.full() && !s.redis.leased(s.incarnation) {
			return false, setstore.ErrFull
		}
		s.redis.keys[redisKey{incarnation: s.incarnation}] = redisValue{expires: until}
		return true, nil
	})
	return err
}

func (s *remoteSetStore) Sweep(ctx context.Context) error {
	_, err := command(ctx, s, "Sweep", func() (bool, error) {
		maps.DeleteFunc(s.redis.keys, func(key redisKey, _ redisValue) bool { return key.incarnation != s.incarnation })
		return true, nil
	})
	return err
}

func (s *remoteSetStore) Identity() (address, run string) { return s.redis.Name, s.run }

func (s *remoteSetStore) Room() int64 { return 0 }

func (s *remoteSetStore) Close() {}
