package conventions

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/hibase-db/hibase"

// layer is a group of packages, named by their folders.
type layer struct {
	name    string
	folders []string
	// only, if set, narrows what the layer may import to these layers and folders.
	only []string
}

// layers go from the top to the bottom. A package may import its own layer and
// those beneath it.
var layers = []layer{
	{name: "testkit", folders: []string{"internal/testkit", "it"}},
	{name: "cmd", folders: []string{"cmd"}, only: []string{"front"}},
	// The doors reach the database through the root package alone.
	{name: "front", folders: []string{"internal/front"}, only: []string{"measure", "root", "sql", "internal/data/value", "base", "policy"}},
	{name: "measure", folders: []string{"internal/measure"}},
	{name: "sqldriver", folders: []string{"sqldriver"}, only: []string{"root", "base"}},
	{name: "root", folders: []string{"."}},
	{name: "engine", folders: []string{"internal/engine"}},
	{name: "cache", folders: []string{"internal/cache"}, only: []string{"valuetable", "data", "store", "base", "policy"}},
	{name: "query", folders: []string{"query"}, only: []string{"sql", "data", "store", "base"}},
	// Writers know neither SQL nor the cache; they declare the interfaces that they need.
	{name: "builder", folders: []string{"builder"}, only: []string{"index", "valuetable", "data", "store", "base"}},
	{name: "index", folders: []string{"index"}, only: []string{"valuetable", "data", "store", "base"}},
	{name: "valuetable", folders: []string{"valuetable"}, only: []string{"data", "store", "base"}},
	{name: "sql", folders: []string{"internal/sql"}, only: []string{"data", "base"}},
	{name: "data", folders: []string{"internal/data"}},
	{name: "store", folders: []string{"internal/store"}},
	{name: "base", folders: []string{"internal/base"}, only: []string{}},
	{name: "policy", folders: []string{"hotcache", "ring"}, only: []string{}},
}

// forTests are the folders outside testkit that only tests and testkit may import.
var forTests = []string{"internal/store/memstore", "internal/store/storetest"}

func within(pkg string, folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return pkg == folder || strings.HasPrefix(pkg, folder+"/") })
}

// objection says why one package may not import another, or nothing if it may.
func objection(importer, imported string) string {
	from := slices.IndexFunc(layers, func(l layer) bool { return within(importer, l.folders) })
	to := slices.IndexFunc(layers, func(l layer) bool { return within(imported, l.folders) })
	switch {
	case from < 0 || to < 0:
		return "one of them is in no layer"
	case within(imported, forTests) && layers[from].name != "testkit":
		return "only tests may"
	case to < from:
		return "the arrow points up"
	case to == from || layers[from].only == nil:
		return ""
	case slices.Contains(layers[from].only, layers[to].name) || within(imported, layers[from].only):
		return ""
	}

	return layers[from].name + " may import only " + strings.Join(append([]string{"itself"}, layers[from].only...), ", ")
}

func TestImportsPointDown(t *testing.T) {
	listed, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"/...").Output()
	if err != nil {
		t.Fatal(err)
	}

	goFiles(t) // go test keeps a result until a file that the test has read changes

	folder := func(path string) string {
		if path == module {
			return "."
		}
		return strings.TrimPrefix(path, module+"/")
	}

	arrows := 0
	for line := range strings.Lines(string(listed)) {
		paths := strings.Fields(line)
		importer := folder(paths[0])
		if objection(importer, importer) != "" && !within(importer, forTests) {
			t.Errorf("%s is in no layer", importer)
		}

		for _, path := range paths[1:] {
			if !within(path, []string{module}) {
				continue
			}
			arrows++
			if why := objection(importer, folder(path)); why != "" {
				t.Errorf("%s imports %s: %s", importer, folder(path), why)
			}
		}
	}

	if arrows == 0 {
		t.Error("go list found no imports to check")
	}
}

func TestForbiddenImportsAreRefused(t *testing.T) {
	for _, arrow := range [][2]string{
		{"internal/measure/bench", "internal/front/render"},
		{"internal/store/hbase", "internal/data/schema"},
		{"internal/front/cli", "internal/engine"},
		{"internal/front/cli", "internal/data/schema"},
		{"internal/cache/node", "index"},
		{"index", "internal/sql"},
		{"internal/sql", "internal/store"},
		{"internal/base/wait", "ring"},
		{"internal/engine", "internal/store/memstore"},
		{"internal/engine", "internal/elsewhere"},
	} {
		if objection(arrow[0], arrow[1]) == "" {
			t.Errorf("%s may import %s", arrow[0], arrow[1])
		}
	}
}
