package hotcache

import (
	"fmt"
	"slices"
	"testing"
)

func eachPolicyWithNotes(t *testing.T, test func(*testing.T, *Cache)) {
	for _, policy := range []string{"heat", "periodic", "lru", "slru"} {
		t.Run(policy, func(t *testing.T) {
			c, err := New(Config{Policy: policy, Capacity: 1000})
			if err != nil {
				t.Fatal(err)
			}
			for i, key := range []string{"a", "b"} {
				c.Miss(key, 100, false)
				c.SetNote(key, 0b101<<i)
			}
			test(t, c)
		})
	}
}

func expectNote(t *testing.T, c *Cache, key string, want uint16) {
	t.Helper()
	if set, note, resident := c.Lookup(key); !resident || note != want || set.Key != key {
		t.Errorf("Lookup(%q) = %+v, %b, %v; want the note %b", key, set, note, resident, want)
	}
}

func TestNoteStaysWithItsSet(t *testing.T) {
	eachPolicyWithNotes(t, func(t *testing.T, c *Cache) {
		c.Hit("a", 50)
		c.Resize("a", 200)
		c.Miss("a", 150, false)
		expectNote(t, c, "a", 0b101)

		c.ClearNotes(0b110)
		expectNote(t, c, "a", 0b1)
		expectNote(t, c, "b", 0b1000)
		if keys := slices.Sorted(c.Keys()); !slices.Equal(keys, []string{"a", "b"}) {
			t.Errorf("Keys = %q", keys)
		}
	})
}

func TestNoteDoesNotOutliveItsSet(t *testing.T) {
	eachPolicyWithNotes(t, func(t *testing.T, c *Cache) {
		c.Remove("a")
		c.SetNote("a", 1)
		if _, _, resident := c.Lookup("a"); resident {
			t.Fatal("a note made a set resident")
		}

		c.Miss("a", 100, false)
		expectNote(t, c, "a", 0)
	})
}

func TestLookupIsNoVisit(t *testing.T) {
	eachPolicyWithNotes(t, func(t *testing.T, c *Cache) {
		before, _, _ := c.Lookup("a")
		if after, _, _ := c.Lookup("a"); after != before || after.Size != 100 {
			t.Errorf("the set went from %+v to %+v", before, after)
		}
	})
}

func TestEvictedSetIsReportedWithItsNote(t *testing.T) {
	eachPolicyWithNotes(t, func(t *testing.T, c *Cache) {
		var evicted []string
		c.OnEvictNoted(func(set Set, note uint16) {
			evicted = append(evicted, fmt.Sprintf("%s %d %b", set.Key, set.Size, note))
		})
		c.SetCapacity(1)
		slices.Sort(evicted)
		if want := []string{"a 100 101", "b 100 1010"}; !slices.Equal(evicted, want) {
			t.Errorf("evicted %q; want %q", evicted, want)
		}

		c.SetCapacity(1000)
		c.Miss("a", 100, false)
		expectNote(t, c, "a", 0)
	})
}
