package size

import "testing"

func TestSet(t *testing.T) {
	for text, want := range map[string]Bytes{"0": 0, "1000": 1000, "64MiB": 64 << 20, "1.5 gib": 3 << 29, "2MB": 2e6, "8k": 8192} {
		var got Bytes
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%q is %d, %v; want %d", text, got, err, want)
		}
	}

	for _, text := range []string{"", "MiB", "-1", "1 parsec", "NaN", "Inf", "1e30"} {
		if err := new(Bytes).Set(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestString(t *testing.T) {
	for b, want := range map[Bytes]string{0: "0", 900: "900B", 1536: "1.5KiB", 256 * MiB: "256MiB"} {
		if b.String() != want {
			t.Errorf("%d is %s, want %s", int64(b), b, want)
		}
	}
}
