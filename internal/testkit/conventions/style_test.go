package conventions

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const projectRoot = "../../.."

// goFiles returns the text of every Go file of the project, by its path.
func goFiles(t *testing.T) map[string][]byte {
	files := map[string][]byte{}
	project := os.DirFS(projectRoot)
	err := fs.WalkDir(project, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata"):
			return fs.SkipDir
		case filepath.Ext(path) == ".go":
			files[path], err = fs.ReadFile(project, path)
		}
		return err
	})

	if err != nil || len(files) == 0 {
		t.Fatalf("read %d files: %v", len(files), err)
	}
	return files
}

func TestSourceSaysOneThingAtATime(t *testing.T) {
	for path, text := range goFiles(t) {
		for _, finding := range findings(t, path, text) {
			t.Error(finding)
		}
	}
}

func TestCompressedLinesAreFound(t *testing.T) {
	for body, want := range map[string]int{
		"if n++; done {}":                         1,
		"if a = nil; b {}":                        1,
		"if x := f(); y {}":                       1,
		"if list = append(list, x); list[0] {}":   1,
		"switch f(); {}":                          1,
		"_ = a && b || c":                         1,
		"count, tasks = count+1, nil":             1,
		"a, b := f(), g()":                        1,
		"if err := f(); err != nil {}":            0,
		"if x, err = f(); err != nil {}":          0,
		"switch x := f(); { case x > 0: }":        0,
		"_ = (a && b) || c":                       0,
		"a, b = b, a+b":                           0,
		"start, stop := r.Start, r.Stop":          0,
		"for i, j := 0, len(s)-1; i < j; i++ { }": 0,
	} {
		if got := findings(t, "example.go", []byte("package p; func f() { "+body+" }")); len(got) != want {
			t.Errorf("%s: found %q, want %d", body, got, want)
		}
	}
}

func findings(t *testing.T, path string, text []byte) (found []string) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, text, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}

	report := func(at ast.Node, advice string) {
		found = append(found, fmt.Sprintf("%s: %s", files.Position(at.Pos()), advice))
	}
	checkAssignments := func(statements []ast.Stmt) {
		for _, statement := range statements {
			if assignment, ok := statement.(*ast.AssignStmt); ok && assignsUnrelatedValues(assignment) {
				report(assignment, "assign these values one at a time")
			}
		}
	}

	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.IfStmt:
			if node.Init != nil && !feeds(node.Init, node.Cond) {
				report(node, "put the statement on a line of its own, above the if")
			}
		case *ast.SwitchStmt:
			if node.Init != nil && !feeds(node.Init, node.Body) && (node.Tag == nil || !feeds(node.Init, node.Tag)) {
				report(node, "put the statement on a line of its own, above the switch")
			}
		case *ast.BinaryExpr:
			if node.Op == token.LOR && (isAnd(node.X) || isAnd(node.Y)) {
				report(node, "put parentheses around the && beside this ||")
			}
		case *ast.BlockStmt:
			checkAssignments(node.List)
		case *ast.CaseClause:
			checkAssignments(node.Body)
		case *ast.CommClause:
			checkAssignments(node.Body)
		}

		return true
	})

	return found
}

func isAnd(e ast.Expr) bool {
	binary, ok := e.(*ast.BinaryExpr)
	return ok && binary.Op == token.LAND
}

// feeds reports whether a statement does nothing but get the value that test looks at.
func feeds(statement ast.Stmt, test ast.Node) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok || (assignment.Tok != token.DEFINE && assignment.Tok != token.ASSIGN) {
		return false
	}
	if call, ok := assignment.Rhs[0].(*ast.CallExpr); ok && types.ExprString(call.Fun) == "append" {
		return false
	}
	return slices.ContainsFunc(assignment.Lhs, func(target ast.Expr) bool { return mentions(test, target) })
}

func mentions(node ast.Node, target ast.Expr) (found bool) {
	want := types.ExprString(target)
	ast.Inspect(node, func(inner ast.Node) bool {
		if e, ok := inner.(ast.Expr); ok && want != "_" && types.ExprString(e) == want {
			found = true
		}
		return !found
	})
	return found
}

// assignsUnrelatedValues spares a swap, which needs both sides at once, and parts of
// one thing, as in start, stop := r.Start, r.Stop.
func assignsUnrelatedValues(a *ast.AssignStmt) bool {
	if len(a.Rhs) < 2 {
		return false
	}

	for i, target := range a.Lhs {
		for j := i + 1; j < len(a.Lhs); j++ {
			if mentions(a.Rhs[j], target) || mentions(a.Lhs[j], target) {
				return false
			}
		}
	}

	first := origin(a.Rhs[0])
	if first == "" || (first == plain && len(a.Rhs) > 2) {
		return true
	}
	return slices.ContainsFunc(a.Rhs, func(value ast.Expr) bool { return origin(value) != first })
}

const plain = "a name or a literal"

// origin names what a value is a part of, or is empty for one that is computed.
func origin(value ast.Expr) string {
	switch value := value.(type) {
	case *ast.BasicLit, *ast.Ident:
		return plain
	case *ast.UnaryExpr:
		return origin(value.X)
	case *ast.SelectorExpr:
		return types.ExprString(value.X)
	case *ast.IndexExpr:
		return types.ExprString(value.X)
	case *ast.SliceExpr:
		return types.ExprString(value.X)
	}

	return ""
}
