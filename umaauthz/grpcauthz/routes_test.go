package grpcauthz_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz/grpcauthz"
)

const routesFile = `version: 1
routes:
  - {path: "/{rest...}", public: true}
  - {method: rpc, path: /grpc.testing.TestService/UnaryCall, resource: rag, scope: query}
`

const matrixFile = `version: 1
routes:
  - id: ask
    surface: grpc
    method: rpc
    path: /grpc.testing.TestService/UnaryCall
    resource: rag
    scope: query
    expectations:
      eve: {status: 200}
`

func TestOnlyRPCRowsCount(t *testing.T) {
	keycloak, eve, dave := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{})
	for _, text := range []string{routesFile, matrixFile, "\ufeff" + strings.ReplaceAll(routesFile, "\n", "\r\n")} {
		table, err := grpcauthz.ParseRoutes([]byte(text))
		must(t, err)
		f.interceptors.SetRoutes(table)
		equal(t, f.unary(eve, ""), servedEve)
		equal(t, f.unary(dave, ""), denied)
		equal(t, f.open(eve)(""), unlisted)
	}
}

func TestBadTables(t *testing.T) {
	for _, path := range []string{"", "/a.S", "/a.S/", "a.S/Get", "/a.S/*", "/a..S/Get", "/a.S/Get/x", "/a.S/Get\n", "/{service}/Get", "/a.S/{rest...}"} {
		_, err := grpcauthz.NewRoutes(grpcauthz.Route{Path: path, Public: true})
		failsWith(t, err, "write the path as")
	}
	for want, row := range map[string]grpcauthz.Route{
		"give a resource and a scope": {Path: unaryCall, Resource: "rag"},
		"holds a #":                   {Path: unaryCall, Resource: "rag#", Scope: "query"},
		"holds a comma":               {Path: unaryCall, Resource: "rag", Scope: "a,b"},
		"the path does not have":      {Path: unaryCall, Resource: "agent:{id}", Scope: "view"},
		"a public route takes no":     {Path: unaryCall, Public: true, FailOpen: true},
		"guard them differently":      {Path: wholeService.Path, Public: true},
	} {
		_, err := grpcauthz.NewRoutes(wholeService, row)
		failsWith(t, err, want)
	}
}

func TestLoadNamesThePlace(t *testing.T) {
	path := filepath.Join(t.TempDir(), "routes.yaml")
	for want, text := range map[string]string{
		`routes.yaml: line 4 ("grpc.testing`:    strings.Replace(routesFile, "/grpc", "grpc", 1),
		`routes.yaml: no row has "method: rpc"`: strings.Replace(routesFile, "method: rpc", "method: POST", 1),
	} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := grpcauthz.LoadRoutes(path)
		failsWith(t, err, want)
	}
}

func failsWith(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}
