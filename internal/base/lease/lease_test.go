package lease

import (
	"testing"
	"time"
	"unsafe"
)

// stepped returns t with its wall clock moved and its monotonic clock as it was,
// which is what a suspended machine or a clock being set leaves behind.
func stepped(t time.Time, wall time.Duration) time.Time {
	type clocks struct {
		wall      uint64
		monotonic int64
	}
	moved := t.Add(wall)
	(*clocks)(unsafe.Pointer(&moved)).monotonic = (*clocks)(unsafe.Pointer(&t)).monotonic
	return moved
}

func TestHoldsNeedsBothClocks(t *testing.T) {
	now := time.Now()
	end := now.Add(time.Second)
	if suspended := stepped(now, time.Hour); !suspended.Equal(now) || suspended.Unix() == now.Unix() {
		t.Fatal("time.Time has changed its layout")
	}

	for name, test := range map[string]struct {
		now  time.Time
		want bool
	}{
		"early":          {now, true},
		"at the end":     {end, false},
		"suspended":      {stepped(now, time.Hour), false},
		"clock set back": {stepped(end, -time.Hour), false},
	} {
		if got := Holds(test.now, end); got != test.want {
			t.Errorf("%s: Holds = %v", name, got)
		}
	}
}

func TestGrantorOutlastsASlowClock(t *testing.T) {
	// The promise: clocks run at the same rate to within 2%.
	for _, term := range []time.Duration{time.Millisecond, time.Second, 1200 * time.Millisecond, time.Hour} {
		got := Outlast(term)
		least := term * 102 / 100
		if got < least {
			t.Errorf("Outlast(%v) = %v; the holder's clock may need %v to count it", term, got, least)
		}
	}
}
