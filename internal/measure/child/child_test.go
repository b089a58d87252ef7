package child

import (
	"os/exec"
	"strings"
	"testing"
)

func TestAnswersAreToldFromChatterAndADeathIsExplained(t *testing.T) {
	const script = `read word; echo chatter; echo "= $word"; read word; echo "cannot $word" >&2; exit 3`
	process, err := Start("the parrot", exec.Command("sh", "-c", script))
	if err != nil {
		t.Fatal(err)
	}

	if answer, err := process.Ask("hello"); answer != "hello" || err != nil {
		t.Errorf("got %q, %v", answer, err)
	}
	if _, err := process.Ask("fly"); err == nil || !strings.Contains(err.Error(), "the parrot: exit status 3\ncannot fly") {
		t.Errorf("got %v", err)
	}
	if err := process.Close(); err != nil {
		t.Errorf("the death is told twice: %v", err)
	}
}
