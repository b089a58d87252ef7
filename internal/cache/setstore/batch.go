package setstore

import (
	"context"
	"slices"
	"strings"
	"unsafe"

	"github.com/redis/go-redis/v9"

	"github.com/hibase-db/hibase/internal/data/sets"
)

// putBytes ends an MSET. Redis checks its memory before each command, and serves
// nobody else during one.
const putBytes = 256 << 10

// command collects a command's arguments with no allocation for each. go-redis takes
// pointers to strings, which unlike strings fit in an interface as they are.
type command struct {
	args  []any
	texts []string
	keys  strings.Builder
}

// newCommand has room for that many arguments, and that many bytes of keys.
func newCommand(name string, args, keyBytes int) *command {
	c := &command{args: make([]any, 0, 1+args), texts: make([]string, 0, args)}
	c.args = append(c.args, name)
	c.keys.Grow(keyBytes)
	return c
}

func (c *command) add(text string) {
	c.texts = append(c.texts, text)
	c.args = append(c.args, &c.texts[len(c.texts)-1])
}

func (c *command) addKey(prefix, id string) {
	start := c.keys.Len()
	c.keys.WriteString(prefix)
	c.keys.WriteString(id)
	c.add(c.keys.String()[start:])
}

// Get implements Reader. One MGET fetches the lease with the sets, so they were
// there at one instant.
func (r *Redis) Get(ctx context.Context, ids []string) ([]sets.Packed, error) {
	keyBytes := 0
	for _, id := range ids {
		keyBytes += len(r.prefix) + len(id)
	}

	mget := newCommand("mget", 1+len(ids), keyBytes)
	mget.add(r.prefix)
	for _, id := range ids {
		mget.addKey(r.prefix, id)
	}

	values, err := r.client.Do(ctx, mget.args...).Slice()
	switch {
	case err != nil:
		return nil, r.explain(err)
	case len(values) != 1+len(ids) || values[0] == nil:
		return nil, ErrNoLease
	}

	blocks := make([]sets.Packed, len(ids))
	for i, id := range ids {
		text, _ := values[1+i].(string)
		if block := sets.Packed(unsafe.Slice(unsafe.StringData(text), len(text))); block.Valid(id) {
			blocks[i] = block
		}
	}
	return blocks, nil
}

// Apply implements Store. It sends one DEL and then MSETs, in one round trip.
func (r *Redis) Apply(ctx context.Context, changes []Change) error {
	return r.apply(ctx, r.client.Pipeline(), changes)
}

// exchange reads sets and then makes changes, in one round trip.
func (r *Redis) exchange(ctx context.Context, ids []string, changes []Change) ([]sets.Packed, error) {
	keys := make([]string, len(ids))
	for i, id := range ids {
		keys[i] = r.prefix + id
	}

	pipe := r.client.Pipeline()
	read := pipe.MGet(ctx, keys...)
	err := r.apply(ctx, pipe, changes)

	blocks := make([]sets.Packed, len(ids))
	for i, found := range read.Val()[:min(len(ids), len(read.Val()))] {
		text, _ := found.(string)
		if block := sets.Packed(unsafe.Slice(unsafe.StringData(text), len(text))); block.Valid(ids[i]) {
			blocks[i] = block
		}
	}
	return blocks, err
}

func (r *Redis) apply(ctx context.Context, pipe redis.Pipeliner, changes []Change) error {
	deletes, puts := lastChanges(changes)
	if len(deletes) > 0 {
		pipe.Do(ctx, r.argsFor("del", deletes, false)...)
	}

	groups := groupBySize(puts)
	for _, group := range groups {
		pipe.Do(ctx, r.argsFor("mset", group, true)...)
	}

	commands, err := pipe.Exec(ctx)
	if !outOfMemory(err) {
		return r.explain(err)
	}
	return r.deleteRefused(ctx, commands, groups)
}

// deleteRefused takes away what the puts that found no room were to replace.
func (r *Redis) deleteRefused(ctx context.Context, commands []redis.Cmder, groups [][]Change) error {
	firstPut := len(commands) - len(groups)
	var refused []Change
	for i, command := range commands {
		switch err := command.Err(); {
		case outOfMemory(err) && i >= firstPut:
			refused = append(refused, groups[i-firstPut]...)
		case err != nil:
			return r.explain(err)
		}
	}

	if err := r.client.Do(ctx, r.argsFor("del", refused, false)...).Err(); err != nil {
		return r.explain(err)
	}
	return ErrFull
}

// lastChanges keeps each set's last change, so that their order no longer matters.
func lastChanges(changes []Change) (deletes, puts []Change) {
	seen := make(map[string]struct{}, len(changes))
	kept := make([]Change, len(changes))
	deletesEnd := 0
	putsStart := len(kept)

	for _, c := range slices.Backward(changes) {
		if _, superseded := seen[c.ID]; superseded {
			continue
		}
		seen[c.ID] = struct{}{}

		if c.Block == nil {
			kept[deletesEnd] = c
			deletesEnd++
		} else {
			putsStart--
			kept[putsStart] = c
		}
	}
	return kept[:deletesEnd], kept[putsStart:]
}

func groupBySize(puts []Change) (groups [][]Change) {
	start, size := 0, 0
	for i, c := range puts {
		size += len(c.ID) + len(c.Block)
		if size >= putBytes || i == len(puts)-1 {
			groups = append(groups, puts[start:i+1])
			start = i + 1
			size = 0
		}
	}
	return groups
}

// argsFor returns a command on the changes' keys, each with its block or alone.
func (r *Redis) argsFor(name string, changes []Change, withBlocks bool) []any {
	keyBytes := 0
	for _, c := range changes {
		keyBytes += len(r.prefix) + len(c.ID)
	}

	args := len(changes)
	if withBlocks {
		args *= 2
	}

	command := newCommand(name, args, keyBytes)
	for _, c := range changes {
		command.addKey(r.prefix, c.ID)
		if withBlocks {
			command.add(unsafe.String(unsafe.SliceData(c.Block), len(c.Block))) // a block never changes
		}
	}
	return command.args
}
