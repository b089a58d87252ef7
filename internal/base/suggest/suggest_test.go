package suggest

import (
	"strings"
	"testing"
)

func TestUnknown(t *testing.T) {
	people := []string{"id", "age", "income"}
	for _, c := range []struct {
		name, where string
		known       []string
		want        string
	}{
		{"agee", "people", people, `unknown column "agee" in people; did you mean "age"?`},
		{"GAE", "", people, `unknown column "GAE"; did you mean "age"?`},
		{"inc", "", people, `unknown column "inc"; did you mean "income"?`},
		{"height", "", people, `unknown column "height"; choose from "id", "age", "income"`},
		{"x", "", strings.Split("abcdefghij", ""), `unknown column "x"; choose from "a", "b", "c", "d", "e", "f", "g", "h" and 2 more`},
		{"a\nb", "", nil, `unknown column "a\nb"`},
		{strings.Repeat("é", 1000), "", people[:1], `unknown column "` + strings.Repeat("é", 64) + `"...; choose from "id"`},
	} {
		if got := Unknown("column", c.name, c.where, c.known).Error(); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}
