package bench

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"
	"unsafe"

	goredis "github.com/redis/go-redis/v9"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/ring"
)

// floors compares the Redis level with the least that it could do, and with the
// naive way to do it.
func (r *run) floors(ctx context.Context) error {
	_, small, large, ranged, _, _ := r.table.shapes()
	var rows [][]string
	err := r.with(ctx, redis, func(db *hibase.DB) error {
		for _, s := range []shape{small, large} {
			t, err := r.againstBareRedis(ctx, db, s)
			if err != nil {
				return err
			}
			rows = append(rows, []string{s.name + ", against a bare MGET and decoding", t[0].String(), t[1].String()})
			r.atMost(s.name+": Redis hit over bare MGET", t[0].over(t[1]), 1.5)
		}

		t, err := r.againstOneByOne(ctx, db, ranged)
		if err != nil {
			return err
		}

		rows = append(rows, []string{ranged.name + ": batches, against a request per set", t[0].String(), t[1].String()})
		r.atLeast(ranged.name+": a request per set over batches", t[1].over(t[0]), 1)
		return nil
	})
	if err != nil {
		return err
	}

	r.show("Floors: median / 99th percentile", []string{"what", "HiBase", "the other way"}, rows...)
	return r.timeRing()
}

// setsOf lists the sets that each of a shape's queries touches.
func (r *run) setsOf(ctx context.Context, s shape) (all [][]string, err error) {
	for _, condition := range s.conditions() {
		ids, err := r.internals.ListSets(ctx, r.table.index(), condition)
		if err != nil {
			return nil, err
		}
		all = append(all, ids)
	}
	return all, nil
}

func (r *run) againstBareRedis(ctx context.Context, db *hibase.DB, s shape) ([]timing, error) {
	ours, err := asking(ctx, db, redis, r.table, s)
	if err != nil {
		return nil, err
	}

	table, index, err := r.describe(ctx, r.table.index())
	if err != nil {
		return nil, err
	}

	touched, err := r.setsOf(ctx, s)
	if err != nil {
		return nil, err
	}

	view := r.internals.Registry.Last()
	clients := make([]*goredis.Client, len(view.Members))
	for i, member := range view.Members {
		clients[i] = goredis.NewClient(&goredis.Options{Addr: member.Redis, Username: r.Options.RedisUser, Password: r.Options.RedisPassword, TLSConfig: r.Options.RedisTLS, Protocol: 2, DisableIdentity: true})
		defer clients[i].Close()
	}

	wanted := []string{"mdn", "ts", "url"}
	places := make([]int, len(table.Columns))
	for i, c := range table.Columns {
		places[i] = slices.Index(wanted, c.Name)
	}

	var reader schema.EntryReader
	reader.Reset(table, index, places)
	entries := make([]schema.Entry, s.rows)
	decoded := make([]hibase.Value, s.rows*len(wanted))

	return r.race(r.Duration, ours, func(n int) (bool, error) {
		block, err := bareGet(ctx, view, clients, touched[n%len(touched)][0])
		if block == nil {
			return false, err
		}
		// It decodes as many entries as the answer has rows, and looks for none.
		batch := entries[:min(s.rows, block.Len())]
		block.Read(0, batch)
		return reader.Decode(batch, decoded, len(wanted)) && len(batch) == s.rows, nil
	})
}

func bareGet(ctx context.Context, view *membership.View, clients []*goredis.Client, id string) (sets.Packed, error) {
	owner := view.Ring().Owner(id)
	values, err := clients[owner].MGet(ctx, setstore.Prefix(view.Members[owner].Incarnation)+id).Result()
	if err != nil || values[0] == nil {
		return nil, err
	}
	text, _ := values[0].(string)
	return unsafe.Slice(unsafe.StringData(text), len(text)), nil
}

func (r *run) againstOneByOne(ctx context.Context, db *hibase.DB, s shape) ([]timing, error) {
	if _, err := asking(ctx, db, redis, r.table, s); err != nil {
		return nil, err
	}

	touched, err := r.setsOf(ctx, s)
	if err != nil {
		return nil, err
	}

	inChunks := func(size func(ids []string) int) way {
		return func(n int) (bool, error) {
			ids := touched[n%len(touched)]
			hits := 0
			for chunk := range slices.Chunk(ids, size(ids)) {
				hits += r.internals.Cache.Read(ctx, chunk, make([]sets.Packed, len(chunk))).Hits
			}
			return hits == len(ids), ctx.Err()
		}
	}

	return r.race(r.Duration, inChunks(func(ids []string) int { return len(ids) }), inChunks(func([]string) int { return 1 }))
}

func (r *run) timeRing() error {
	const members, lookups = 1000, 10_000
	all := make([]ring.Member, members)
	keys := make([]string, lookups)

	for i := range all {
		all[i] = ring.Member{Name: fmt.Sprintf("node-%d:7100", i), Weight: 1}
	}

	for i := range keys {
		keys[i] = "a set's name, number " + strconv.Itoa(i)
	}

	large := ring.New(all)
	t, err := r.race(r.Duration/4, func(int) (bool, error) {
		sum := 0
		for _, key := range keys {
			sum += large.Owner(key)
		}
		return sum > 0, nil
	})
	if err == nil {
		r.atMost("nanoseconds to find an owner among 1,000", float64(t[0].median/time.Nanosecond)/lookups, 200)
	}
	return err
}
