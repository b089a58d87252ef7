package sim

import "testing"

func TestOracleHoldsACompanyToItsMembers(t *testing.T) {
	rowWith := func(a, b int64) form { return form{exists: true, values: [columnCount]int64{0, a, b, null}} }
	before := rowWith(0, 0)
	onlyA := rowWith(1, 0)
	both := rowWith(1, 2)

	// The first member sets a, the second sets b if it sees that, and the third inserts.
	for name, test := range map[string]struct {
		results []result
		forms   []form
		sound   bool
	}{
		"all as reported":           {[]result{matched, matched, duplicate}, []form{before, both}, true},
		"one left, and is in":       {[]result{inDoubt, matched, duplicate}, []form{before, both}, true},
		"one left, and is out":      {[]result{inDoubt, notMatched, duplicate}, []form{before}, true},
		"all failed":                {[]result{failed, failed, failed}, []form{before}, true},
		"a member is lost":          {[]result{matched, matched, duplicate}, []form{before, onlyA}, false},
		"the write is lost":         {[]result{matched, matched, duplicate}, []form{before}, false},
		"the write lands twice":     {[]result{matched, matched, duplicate}, []form{before, both, before, both}, false},
		"a match is not counted":    {[]result{matched, notMatched, duplicate}, []form{before, both}, false},
		"a duplicate is counted":    {[]result{matched, matched, matched}, []form{before, both}, false},
		"a failed member has a say": {[]result{matched, failed, duplicate}, []form{before, both}, false},
	} {
		t.Run(name, func(t *testing.T) {
			c := &company{members: []*write{
				{verb: update, columns: []int{colA}, rows: []form{onlyA}, where: condition{terms: []term{keyTerm(0)}}},
				{verb: update, columns: []int{colB}, rows: []form{both}, where: condition{terms: []term{keyTerm(0), {colA, 1, 1}}}},
				{verb: insert, columns: []int{colA}, rows: []form{before}},
			}}

			// The company makes every other change, and somebody else those between.
			for i := 1; i < len(test.forms); i += 2 {
				c.land(test.forms[i-1], test.forms[i], i)
			}
			o := &oracle{forms: [][]form{test.forms}}
			for i, w := range c.members {
				o.end(w, test.results[i])
			}

			if sound := o.explains(c, c.parts(false), c.landings); sound != test.sound {
				t.Errorf("the oracle takes it for sound: %v", sound)
			}
		})
	}
}
