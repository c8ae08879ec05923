package doctest

import (
	"errors"
	"go/ast"
	gobuild "go/build"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// sourcePackages reads constants, exported or not, from the source of our packages and of "time".
type sourcePackages map[string]*types.Package

var constantName = regexp.MustCompile(`([a-z][\w/]*)\.(\w+)`)

// eval computes an expression such as "umaauthz.maxTimeout / time.Second", without rounding.
func (s sourcePackages) eval(t *testing.T, expression string) constant.Value {
	t.Helper()
	if !constantName.MatchString(expression) {
		t.Fatalf("%q names no constant", expression)
	}
	numbers := constantName.ReplaceAllStringFunc(expression, func(name string) string {
		dir, identifier, _ := strings.Cut(name, ".")
		if dir != "time" {
			dir = module + "/" + dir
		}
		pkg, err := s.Import(dir)
		must(t, err)
		c, ok := pkg.Scope().Lookup(identifier).(*types.Const)
		if !ok || c.Val().Kind() == constant.Unknown {
			t.Fatalf("%s is not a package-level constant whose value can be computed", name)
		}
		return "(1.0 * " + c.Val().ExactString() + ")"
	})
	result, err := types.Eval(token.NewFileSet(), nil, token.NoPos, numbers)
	must(t, err)
	return result.Value
}

// Import implements types.Importer. To be quick it reads no other dependency, and so it ignores
// type errors. A constant that such an error touches has an unknown value, which eval refuses.
func (s sourcePackages) Import(path string) (*types.Package, error) {
	if pkg, ok := s[path]; ok {
		return pkg, nil
	}
	found, err := findSource(path)
	if err != nil {
		return nil, err
	}
	positions := token.NewFileSet()
	files := make([]*ast.File, len(found.GoFiles))
	for i, name := range found.GoFiles {
		if files[i], err = parser.ParseFile(positions, filepath.Join(found.Dir, name), nil, parser.SkipObjectResolution); err != nil {
			return nil, err
		}
	}
	config := types.Config{Importer: s, IgnoreFuncBodies: true, Error: func(error) {}}
	s[path], _ = config.Check(path, positions, files, nil)
	return s[path], nil
}

func findSource(path string) (*gobuild.Package, error) {
	if dir, ours := strings.CutPrefix(path, module+"/"); ours {
		return gobuild.ImportDir(inCheckout(dir), 0)
	}
	if path == "time" {
		return gobuild.Import(path, "", 0)
	}
	return nil, errors.New("not read")
}
