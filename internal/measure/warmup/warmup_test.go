package warmup

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestRunEndsOnAPlateauOrAtTheLimit(t *testing.T) {
	rule := Rule{Patience: 3 * time.Second, Limit: 8 * time.Second}
	for name, c := range map[string]struct {
		speeds []float64
		rounds int
		steady bool
	}{
		"warm from the start":  {[]float64{100, 101, 99, 104, 100, 100, 100, 100}, 4, true},
		"a pause in the climb": {[]float64{20, 20, 20, 100, 90, 100, 100, 100}, 7, true},
		"a slow climb":         {[]float64{100, 103, 106, 109, 112, 115, 119, 123}, 8, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			rounds := 0
			steady, err := rule.Run(func() (float64, error) {
				time.Sleep(time.Second)
				rounds++
				return c.speeds[rounds-1], nil
			})
			if err != nil || steady != c.steady || rounds != c.rounds {
				t.Errorf("%s: steady is %t after %d rounds, want %t after %d; %v", name, steady, rounds, c.steady, c.rounds, err)
			}
		})
	}
}
