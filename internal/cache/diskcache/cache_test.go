package diskcache

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// disk is a File in memory that fails past its end and can be slowed.
type disk struct {
	mu    sync.Mutex
	data  []byte
	delay time.Duration
}

func (d *disk) setDelay(delay time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.delay = delay
}

func (d *disk) access(offset int64, length int, use func([]byte) int) (int, error) {
	d.mu.Lock()
	delay := d.delay
	d.mu.Unlock()

	time.Sleep(delay)
	d.mu.Lock()
	defer d.mu.Unlock()

	if n := use(d.data[min(int(offset), len(d.data)):]); n < length {
		return n, errors.New("no space left")
	}
	return length, nil
}

func (d *disk) ReadAt(p []byte, offset int64) (int, error) {
	return d.access(offset, len(p), func(data []byte) int { return copy(p, data) })
}

func (d *disk) WriteAt(p []byte, offset int64) (int, error) {
	return d.access(offset, len(p), func(data []byte) int { return copy(data, p) })
}

// simulate runs test in fake time, on a cache of size bytes and a disk of room.
func simulate(t *testing.T, size, room int, test func(*testing.T, *Cache, *disk)) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{data: make([]byte, room)}
		c := New(d, int64(size))
		defer time.Sleep(24 * time.Hour)
		defer c.Close()
		test(t, c, d)
	})
}

func valueOf(n, length int) []byte { return fmt.Appendf(nil, "%0*d", length, n) }

func putAndWait(c *Cache, key string, value []byte) {
	c.Put(key, value)
	synctest.Wait()
}

func wantValue(t *testing.T, c *Cache, key string, want []byte) {
	t.Helper()
	if got, ok := c.Get(key); !ok || !bytes.Equal(got, want) {
		t.Fatalf("Get(%q) = %q, %v; want %q", key, got, ok, want)
	}
}

func wantMiss(t *testing.T, c *Cache, key string) {
	t.Helper()
	if got, ok := c.Get(key); ok {
		t.Fatalf("Get(%q) = %q; want a miss", key, got)
	}
}

func TestNewestValuesAreKept(t *testing.T) {
	simulate(t, 1000, 1000, func(t *testing.T, c *Cache, _ *disk) {
		for i := range 25 {
			putAndWait(c, strconv.Itoa(i), valueOf(i, 100))
		}

		for i := range 15 {
			wantMiss(t, c, strconv.Itoa(i))
		}

		for i := 15; i < 25; i++ {
			wantValue(t, c, strconv.Itoa(i), valueOf(i, 100))
		}

		got := c.Stats()
		want := (Stats{Sets: 10, Bytes: 1000, Hits: 10, Misses: 15})
		if got != want {
			t.Errorf("stats = %+v, want %+v", got, want)
		}
	})
}

func TestRemoveReachesEveryStage(t *testing.T) {
	simulate(t, 1000, 1000, func(t *testing.T, c *Cache, d *disk) {
		stages := []string{"written", "in flight", "queued"}
		for _, key := range stages {
			putAndWait(c, key, []byte(key))
			d.setDelay(time.Millisecond)
		}

		c.Put("kept", nil)
		c.RemoveIf(func(key string) bool { return key != "kept" })
		time.Sleep(time.Second)
		for _, key := range stages {
			wantMiss(t, c, key)
		}

		wantValue(t, c, "kept", nil)

		c.Put("being read", []byte("x"))
		time.Sleep(time.Second)
		time.AfterFunc(time.Microsecond, func() { c.Remove("being read") })
		wantMiss(t, c, "being read")
	})
}

func TestDroppedPutHidesTheOldValue(t *testing.T) {
	simulate(t, 1000, 1000, func(t *testing.T, c *Cache, _ *disk) {
		putAndWait(c, "k", []byte("old"))
		putAndWait(c, "k", make([]byte, 501))
		wantMiss(t, c, "k")
	})
}

func TestCallersKeepTheirSlices(t *testing.T) {
	simulate(t, 1000, 1000, func(t *testing.T, c *Cache, d *disk) {
		d.setDelay(time.Millisecond)
		value := []byte("value")
		c.Put("k", value)
		clear(value)
		value, _ = c.Get("k")
		clear(value)
		time.Sleep(time.Second)
		wantValue(t, c, "k", []byte("value"))
	})
}

func TestDamageIsAMiss(t *testing.T) {
	simulate(t, 1000, 1000, func(t *testing.T, c *Cache, d *disk) {
		putAndWait(c, "k", []byte("value"))
		d.data[2] ^= 1
		wantMiss(t, c, "k")
		got := c.Stats()
		want := (Stats{Misses: 1, Errors: 1})
		if got != want {
			t.Errorf("stats = %+v, want %+v", got, want)
		}
	})
}

func TestFullDiskKeepsWorkingInTheSpaceItHas(t *testing.T) {
	simulate(t, 1<<20, 1050, func(t *testing.T, c *Cache, _ *disk) {
		for i := range 50 {
			putAndWait(c, strconv.Itoa(i), valueOf(i, 100))
		}
		wantValue(t, c, "49", valueOf(49, 100))
		if s := c.Stats(); s.Sets != 10 || s.Dropped != 4 || s.Errors != 4 {
			t.Errorf("stats = %+v, want 10 sets and one failure a lap", s)
		}
	})
}

func TestStuckDiskDelaysNobodyForLong(t *testing.T) {
	simulate(t, 64<<20, 64<<20, func(t *testing.T, c *Cache, d *disk) {
		putAndWait(c, "k", []byte("value"))
		d.setDelay(time.Hour)
		start := time.Now()
		for i := range 40 {
			c.Put(strconv.Itoa(i), make([]byte, 1<<20))
		}
		if s := c.Stats(); s.Bytes > maxQueueBytes+1<<20 || s.Dropped < 20 {
			t.Errorf("stats = %+v, want a bounded queue", s)
		}

		for range 2 * maxReads {
			wantMiss(t, c, "k")
		}
		if err := c.Close(); !errors.Is(err, errSlow) {
			t.Errorf("Close() = %v, want %v", err, errSlow)
		}

		got := time.Since(start)
		want := 2*maxReads*readTimeout + closeTimeout
		if got != want {
			t.Errorf("waited %v, want %v", got, want)
		}
	})
}

func TestIndexIsBounded(t *testing.T) {
	simulate(t, 1<<20, 1<<20, func(t *testing.T, c *Cache, _ *disk) {
		for i := range 10_000 {
			putAndWait(c, strconv.Itoa(i), []byte{1})
		}
		if sets := c.Stats().Sets; sets > minIndexBytes/recordOverhead {
			t.Errorf("%d sets are indexed", sets)
		}
		wantValue(t, c, "9999", []byte{1})
	})
}

func TestConcurrentUsersSeeOnlyTheirLatestPut(t *testing.T) {
	simulate(t, 4000, 4000, func(t *testing.T, c *Cache, d *disk) {
		d.setDelay(time.Millisecond)
		var users sync.WaitGroup
		for user := range uint64(4) {
			users.Go(func() { useAtRandom(t, c, user) })
		}
		users.Wait()
		if s := c.Stats(); s.Hits < 500 || s.Errors != 0 || s.Bytes > 8000 {
			t.Errorf("stats = %+v, want many hits and no errors", s)
		}
	})
}

func useAtRandom(t *testing.T, c *Cache, user uint64) {
	random := rand.New(rand.NewPCG(user, 0))
	latest := map[string][]byte{}
	for i := range 3000 {
		key := fmt.Sprint(user, "/", random.IntN(10))
		switch random.IntN(5) {
		case 0:
			c.Remove(key)
			delete(latest, key)
		case 1, 2:
			latest[key] = valueOf(i, random.IntN(400))
			c.Put(key, latest[key])
		default:
			if got, ok := c.Get(key); ok && !bytes.Equal(got, latest[key]) {
				t.Errorf("Get(%q) = %q, want %q", key, got, latest[key])
			}
		}
		time.Sleep(time.Duration(random.IntN(4)) * time.Millisecond)
	}
}
