// Package cachesim replays traces through the real cache policies.
//
// Every set has the same size, the cache starts empty, and first visits count as
// misses. A replay is deterministic. Its memory grows with the number of
// distinct keys, not with the length of the trace.
package cachesim

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/hibase-db/hibase/hotcache"
)

const maxLine = 1 << 20

// Result counts a replay's requests, hits and distinct keys.
type Result struct {
	Requests, Hits, Keys int
}

// HitRatio returns the share of the requests that hit, from 0 to 1.
func (r Result) HitRatio() float64 { return float64(r.Hits) / float64(max(r.Requests, 1)) }

// Replay plays a trace through a cache that holds capacitySets sets.
//
// A trace has one key on each line; space around a key and blank lines are
// ignored. It may be gzipped, have any line ending, and start with a UTF-8 or
// UTF-16 byte order mark.
func Replay(trace io.Reader, policy string, capacitySets int) (Result, error) {
	return ReplayConfig(trace, hotcache.Config{Policy: policy, Capacity: int64(capacitySets)})
}

// ReplayConfig is Replay with all of the policy's settings. Capacity is in sets.
func ReplayConfig(trace io.Reader, config hotcache.Config) (Result, error) {
	if config.Capacity < 1 {
		return Result{}, fmt.Errorf("a capacity of %d sets is too small: give at least 1", config.Capacity)
	}

	cache, err := hotcache.New(config)
	if err != nil {
		return Result{}, err
	}

	var result Result
	seen := map[uint64]struct{}{}
	err = eachKey(trace, func(key string) {
		result.Requests++
		if cache.Hit(key, 1) {
			result.Hits++
			return
		}
		cache.Miss(key, 1, false)
		seen[xxhash.Sum64String(key)] = struct{}{}
	})
	if err != nil {
		return Result{}, err
	}
	if result.Requests == 0 {
		return Result{}, errors.New("the trace is empty: it needs one key on each line")
	}

	result.Keys = len(seen)
	return result, nil
}

func eachKey(trace io.Reader, visit func(key string)) error {
	text, err := decode(trace)
	if err != nil {
		return fmt.Errorf("cannot read the trace: %w", err)
	}

	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines)
	for lines.Scan() {
		key := bytes.TrimSpace(lines.Bytes())
		if bytes.IndexByte(key, 0) >= 0 {
			return errors.New("the trace is not text: it needs one key on each line, plain or gzipped")
		}
		if len(key) > 0 {
			visit(string(key))
		}
	}

	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return errors.New("the trace has a line longer than 1 MiB: it needs one key on each line")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the trace is cut short: %w", err)
	case err != nil:
		return fmt.Errorf("cannot read the trace: %w", err)
	}
	return nil
}

// decode undoes compression and byte order marks.
func decode(trace io.Reader) (io.Reader, error) {
	buffered := bufio.NewReader(trace)
	magic, err := buffered.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}

	trace = buffered
	if string(magic) == "\x1f\x8b" {
		if trace, err = gzip.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	return transform.NewReader(trace, unicode.BOMOverride(transform.Nop)), nil
}

// splitLines ends a line at CR or LF; CRLF thus yields a blank line as well.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 {
		return i + 1, data[:i], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}
