package setstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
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

// replies holds buffers for the bytes of a reply, whose size is known only at its end.
var replies = sync.Pool{New: func() any { return new(bytes.Buffer) }}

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

	reply := replies.Get().(*bytes.Buffer)
	defer replies.Put(reply)
	reply.Reset()
	if err := r.client.DoRawWriteTo(ctx, reply, mget.args...).Err(); err != nil {
		return nil, r.explain(err)
	}

	values, err := splitValues(bytes.Clone(reply.Bytes()), 1+len(ids))
	switch {
	case err != nil:
		return nil, r.explain(err)
	case values[0] == nil:
		return nil, ErrNoLease
	}

	blocks := values[1:]
	for i, id := range ids {
		if !blocks[i].Valid(id) {
			blocks[i] = nil
		}
	}
	return blocks, nil
}

// splitValues cuts MGET's reply into its values, with nil for each missing key.
func splitValues(reply []byte, count int) ([]sets.Packed, error) {
	if refusal, refused := bytes.CutPrefix(reply, []byte("-")); refused {
		return nil, errors.New(string(bytes.TrimSpace(refusal)))
	}

	malformed := func() error { return fmt.Errorf("the reply to MGET is not %d strings: %.40q", count, reply) }
	length, rest, ok := cutLength(reply, '*')
	if !ok || length != count {
		return nil, malformed()
	}

	values := make([]sets.Packed, count)
	for i := range values {
		length, rest, ok = cutLength(rest, '$')
		switch {
		case !ok || (length >= 0 && length+len("\r\n") > len(rest)):
			return nil, malformed()
		case length >= 0:
			values[i] = rest[:length:length]
			rest = rest[length+len("\r\n"):]
		}
	}
	return values, nil
}

// cutLength reads a line of that kind with a length on it, or -1 for nothing.
func cutLength(reply []byte, kind byte) (length int, rest []byte, ok bool) {
	const mostDigits = 9
	if len(reply) == 0 || reply[0] != kind {
		return 0, nil, false
	}
	if rest, null := bytes.CutPrefix(reply[1:], []byte("-1\r\n")); null {
		return -1, rest, true
	}

	end := 1
	for ; end < len(reply) && end <= mostDigits && '0' <= reply[end] && reply[end] <= '9'; end++ {
		length = 10*length + int(reply[end]-'0')
	}
	rest, ok = bytes.CutPrefix(reply[end:], []byte("\r\n"))
	return length, rest, ok && end > 1
}

// Apply implements Store. It sends one DEL and then MSETs, in one round trip.
func (r *Redis) Apply(ctx context.Context, changes []Change) error {
	deletes, puts := lastChanges(changes)
	pipe := r.client.Pipeline()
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
