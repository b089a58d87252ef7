//go:build integration

package ring

import (
	"context"
	"testing"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func expectToken(t *testing.T, witness catalog.Witness, want string) {
	t.Helper()
	for name, read := range map[string]func(context.Context) (string, error){"Confirm": witness.Confirm, "Peek": witness.Peek} {
		var got string
		testcluster.Eventually(t, "ZooKeeper answers "+name, func() bool {
			var err error
			got, err = read(t.Context())
			return err == nil
		})
		if got != want {
			t.Errorf("%s gave %q, want %q", name, got, want)
		}
	}
}

func TestWitnessHoldsTheLastToken(t *testing.T) {
	t.Parallel()
	ensemble := testcluster.NewEnsemble(t, 1)
	parent := newParent()
	changer := openRegistry(t, parent, ensemble.Hosts()...)
	reader := openRegistry(t, parent, ensemble.Hosts()...)

	expectToken(t, reader, "")
	for _, token := range []string{"first", "second"} {
		must(t, changer.Announce(t.Context(), token))
		expectToken(t, reader, token)
	}

	ensemble.Clear(t)
	expectToken(t, reader, "")
	testcluster.Eventually(t, "a token is announced again", func() bool { return changer.Announce(t.Context(), "third") == nil })
	expectToken(t, reader, "third")
}
