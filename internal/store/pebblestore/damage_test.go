package pebblestore

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/baddisk"
)

var places = flag.Int("places", 4, "damage each file at so many places besides its ends")

// usedStore has two table files, a manifest of several changes and a log of several blocks.
func usedStore(t *testing.T) (crashed, closed baddisk.Folder, want string) {
	dir := t.TempDir()
	write := func(s *Store, prefix string) {
		for i := range 40 {
			mutate(t, s, put(fmt.Sprintf("%s%02d", prefix, i), 1, strings.Repeat(prefix, 50*i)))
		}
	}

	s := openTable(t, dir, vfs.Default)
	write(s, "a")
	must(t, s.Close())

	s = openTable(t, dir, vfs.Default)
	write(s, "b")
	must(t, s.db.Flush())
	s.db.TestOnlyWaitForCleaning()
	write(s, "c")

	want = contents(t, s)
	crashed = baddisk.Read(t, dir)
	must(t, s.Close())
	return crashed, baddisk.Read(t, dir), want
}

// expectAnswerOrError returns whether the damage was reported.
func expectAnswerOrError(t *testing.T, damaged baddisk.Damaged, want string) bool {
	t.Helper()
	dir := damaged.Write(t)
	s, err := Open(dir)
	got := fmt.Sprint(err)
	if err == nil {
		got = contents(t, s)
		must(t, s.Close())
	}
	if got == want {
		return false
	}

	named := strings.Contains(got, damaged.File) ||
		(strings.HasPrefix(damaged.File, "marker.") && strings.Contains(got, damaged.File[:13])) ||
		(logNumber(damaged.File) != 0 && strings.Contains(got, "a log is missing"))
	if !named || !strings.Contains(got, "damaged") || strings.Contains(got, "\n") {
		t.Errorf("%v: got %.300q", damaged, got)
	}

	// Damage within a table file shows only after Pebble has opened, and moved its log to a table.
	after := baddisk.Read(t, dir)
	if lost := damaged.Lost(after); len(lost) > 0 && (!isTableFile(damaged.File) || slices.ContainsFunc(lost, isTableFile)) {
		t.Errorf("%v: %v were changed or deleted", damaged, lost)
	}
	return true
}

func TestDamageGivesTheAnswerOrAnError(t *testing.T) {
	crashed, closed, want := usedStore(t)
	for name, folder := range map[string]baddisk.Folder{"crashed": crashed, "closed": closed} {
		t.Run(name, func(t *testing.T) {
			if expectAnswerOrError(t, baddisk.Damaged{Folder: folder}, want) {
				t.Fatal("the undamaged store is refused")
			}
			for _, damaged := range folder.Damages(*places) {
				if expectAnswerOrError(t, damaged, want) && damaged.File == syncedName {
					t.Errorf("%v: the store is refused for a file that it can do without", damaged)
				}
			}
		})
	}
}

// An earlier release records no synced lengths, so a log that it left cut short
// cannot be told from a crash.
func TestDamageToAnEarlierReleasesStore(t *testing.T) {
	crashed, closed, want := usedStore(t)
	delete(crashed, syncedName)
	delete(closed, syncedName)
	if expectAnswerOrError(t, baddisk.Damaged{Folder: crashed}, want) {
		t.Fatal("the undamaged store is refused")
	}

	for _, damaged := range closed.Damages(*places) {
		if logNumber(damaged.File) == 0 || !strings.HasPrefix(damaged.Harm, "cut") {
			expectAnswerOrError(t, damaged, want)
		}
	}
}

func TestDamageWhereNoChecksumReaches(t *testing.T) {
	_, closed, want := usedStore(t)
	for name, data := range closed {
		const versionFromEnd = 12
		for bit := 0; bit < 3 && isTableFile(name); bit++ {
			expectAnswerOrError(t, closed.Flipped(name, len(data)-versionFromEnd, 1<<bit), want)
		}
	}
}

func TestPaddingOfALogMustBeZero(t *testing.T) {
	s := openTable(t, t.TempDir(), vfs.Default)
	name := logName(2)
	logged := func() int { return len(baddisk.Read(t, s.dir)[name]) }

	// The second write shows what one costs besides its value, and the third leaves 8 bytes.
	mutate(t, s, put("a", 1, strings.Repeat("x", 10000)))
	before := logged()
	mutate(t, s, put("b", 1, strings.Repeat("x", 10000)))
	overhead := logged() - before - 10000
	mutate(t, s, put("c", 1, strings.Repeat("x", blockSize-logged()-overhead-8)))
	if logged() != blockSize {
		t.Fatalf("the log has %d bytes, not one padded block", logged())
	}
	mutate(t, s, put("d", 1, "after the padding"))

	if !expectAnswerOrError(t, baddisk.Read(t, s.dir).Flipped(name, blockSize-8, 1), contents(t, s)) {
		t.Error("Pebble now reads past such padding, so the store need not refuse it")
	}
}

func TestADamagedTableLeavesTheOthersReadable(t *testing.T) {
	_, closed, _ := usedStore(t)
	oldest := ""
	for name := range closed {
		if isTableFile(name) && (oldest == "" || name < oldest) {
			oldest = name
		}
	}

	s := openTable(t, closed.Flipped(oldest, len(closed[oldest])/5, 1).Write(t), vfs.Default)
	if _, err := s.Get(t.Context(), "t", [][]byte{[]byte("c01")}, nil); err != nil {
		t.Errorf("a row in another file gave %v", err)
	}
	if got := contents(t, s); !strings.Contains(got, filepath.Join(s.dir, oldest)+" is corrupt") {
		t.Errorf("a scan gave %.200q", got)
	}

	rows, err := s.Get(t.Context(), "t", [][]byte{[]byte("c01")}, nil)
	if err != nil || len(rows[0].Cells) != 1 {
		t.Errorf("once the damage is known, a row in another file gave %v, %v", rows, err)
	}
	outcomes, err := s.Mutate(t.Context(), []store.Mutation{put("new", 1, "v")})
	if outcomes[0] != store.Refused || !errors.Is(err, store.ErrDamaged) || !errors.Is(s.Health(), store.ErrDamaged) {
		t.Errorf("a write gave %v, %v, and the health is %v", outcomes, err, s.Health())
	}
}

// A power cut keeps any of the blocks that were not synced, in no order.
func TestATornTailOpens(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	files := vfs.NewCrashableMem()
	must(t, files.MkdirAll(dir, 0o700))
	for path := dir; path != filepath.Dir(path); path = filepath.Dir(path) {
		parent, err := files.OpenDir(filepath.Dir(path))
		must(t, err)
		must(t, errors.Join(parent.Sync(), parent.Close()))
	}

	random := rand.New(rand.NewPCG(1, 2))
	var acknowledged [][]byte
	for round := range 20 {
		s := openTable(t, dir, files)
		rows, err := s.Get(t.Context(), "t", acknowledged, nil)
		must(t, err)
		for _, row := range rows {
			if len(row.Cells) == 0 {
				t.Fatalf("round %d lost %s", round, row.Key)
			}
		}

		for i := range 30 {
			m := put(fmt.Sprint(round, "-", i), 1, strings.Repeat("x", random.IntN(40_000)))
			m.Lazy = i >= 20 || i%3 == 0
			mutate(t, s, m)
			if !m.Lazy {
				acknowledged = append(acknowledged, m.Key)
			}
		}

		files = files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 5 * round, RNG: random})
		must(t, s.Close())
	}
}
