package doctest

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"slices"
	"strings"
)

// provided declares what a fragment may use without declaring it.
var provided = map[string]string{
	"ctx":   "var ctx = context.Background()",
	"token": `var token = os.Getenv("RBAC_TOKEN")`,
	"cfg":   "var cfg, _ = umaauthz.ConfigFromEnv()",
	"authz": "var authz *umaauthz.Authorizer",
}

const openAuthorizer = `settings, err := umaauthz.ConfigFromEnv()
if err == nil { authz, err = umaauthz.New(settings) }
if err != nil { return err }
defer authz.Close(context.Background())
`

var (
	packageClause = regexp.MustCompile(`(?m)^package \w+`)
	mainFunction  = regexp.MustCompile(`(?m)^func main\(\)`)
)

// asPackage makes a block into a package. If the block can run, that has a function Run() error.
func asPackage(b block, imports map[string]string) (string, error) {
	if strings.Contains(b.text, module+"/internal/") {
		return "", fmt.Errorf("%s: users cannot import an internal package", b)
	}
	if packageClause.MatchString(b.text) {
		source := lineMark(b, 0) + packageClause.ReplaceAllString(b.text, "package block")
		if mainFunction.MatchString(b.text) {
			source += "\nfunc Run() error { main(); return nil }\n"
		}
		return source, nil
	}

	lines := strings.SplitAfter(b.text, "\n")
	first, variables := findStatements(lines)
	statements := strings.Join(lines[first:], "")
	if b.has("run") && strings.TrimSpace(statements) == "" {
		return "", fmt.Errorf("%s: the fragment has no statement to run", b)
	}
	source := lineMark(b, 0) + strings.Join(lines[:first], "") + "\n" + b.arg("given") +
		"\nfunc fragment() (_ error) {\n" + lineMark(b, first) + statements
	for _, name := range variables {
		source += "_ = " + name + "\n"
	}
	return complete(source+"return nil\n}\n", imports)
}

// lineMark makes the compiler name the page's own lines.
func lineMark(b block, skipped int) string {
	return fmt.Sprintf("//line %s:%d\n", inCheckout(b.page), b.line+1+skipped)
}

// findStatements returns the line from which the rest is a function's body, and the variables declared there.
func findStatements(lines []string) (first int, variables []string) {
	for first = range lines {
		if _, err := parse(strings.Join(lines[:first], "")); err != nil {
			continue
		}
		body, err := parser.ParseExpr("func() {\n" + strings.Join(lines[first:], "") + "\n}")
		if function, ok := body.(*ast.FuncLit); ok && err == nil {
			return first, declaredIn(function.Body)
		}
	}
	return 0, nil // The compiler will say what is wrong.
}

func declaredIn(body *ast.BlockStmt) (variables []string) {
	for _, statement := range body.List {
		if assign, ok := statement.(*ast.AssignStmt); ok && assign.Tok == token.DEFINE {
			for _, left := range assign.Lhs {
				if name, ok := left.(*ast.Ident); ok && name.Name != "_" {
					variables = append(variables, name.Name)
				}
			}
		}
	}
	return variables
}

// complete adds the variables and imports that the source uses and lacks.
func complete(source string, imports map[string]string) (string, error) {
	names, err := undeclared(source)
	if err != nil {
		return "", err
	}
	opening := ""
	for _, name := range names {
		if declaration, ok := provided[name]; ok {
			source += declaration + "\n"
		}
		if name == "authz" {
			opening = openAuthorizer
		}
	}
	source += "func Run() error {\n" + opening + "return fragment()\n}\n"
	if names, err = undeclared(source); err != nil {
		return "", err
	}
	head := "package block\n"
	for _, name := range names {
		if path, ok := imports[name]; ok {
			head += fmt.Sprintf("import %q\n", path)
		}
	}
	return head + source, nil
}

func undeclared(source string) (names []string, err error) {
	file, err := parse(source)
	if err != nil {
		return nil, err
	}
	for _, name := range file.Unresolved {
		imported := slices.ContainsFunc(file.Imports, func(spec *ast.ImportSpec) bool {
			return packageName(strings.Trim(spec.Path.Value, `"`)) == name.Name
		})
		if !imported && !slices.Contains(names, name.Name) {
			names = append(names, name.Name)
		}
	}
	return names, nil
}

func packageName(path string) string {
	path = strings.TrimSuffix(path, "/v2")
	return path[strings.LastIndexByte(path, '/')+1:]
}

func parse(declarations string) (*ast.File, error) {
	return parser.ParseFile(token.NewFileSet(), "", "package block\n"+declarations, 0)
}
