package grpcauthz

import (
	"fmt"

	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A Route is a row of a method table.
type Route struct {
	// Path is a full method, "/package.Service/Method", as in the generated FullMethodName
	// constants. "/package.Service/{method}" stands for every method of the service.
	Path string

	// Resource may use {method} if the path does.
	Resource string
	// Scope is [umaauthz.NoScope] for a resource that has no scopes.
	Scope string

	// Public serves everyone without a check. A public method has no Resource or Scope.
	Public bool
	// FailOpen serves anyone whose token can be verified locally, for as long as the backend is down.
	FailOpen bool
	// Authenticated serves anyone with a valid token. Such a method has no Resource or Scope. The token is
	// verified in process, so a logout is noticed only if the Authorizer follows Keycloak's events.
	Authenticated bool
}

// Routes is a validated method table, made by [LoadRoutes], [ParseRoutes] or [NewRoutes]. It never
// changes, so it can be shared.
type Routes struct{ table *routes.Table }

// LoadRoutes reads the rows with "method: rpc" of a routes file or an access matrix, in YAML or JSON.
func LoadRoutes(path string) (*Routes, error) {
	file, err := routes.Load(path)
	if err != nil {
		return nil, err
	}
	table, err := wrap(file.ForRPC())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return table, nil
}

// ParseRoutes is like [LoadRoutes], but takes the file's content, which may be embedded in the
// program.
func ParseRoutes(data []byte) (*Routes, error) {
	file, err := routes.Parse(data)
	if err != nil {
		return nil, err
	}
	return wrap(file.ForRPC())
}

// NewRoutes builds a table. The order of the rows does not matter, because a row for one method wins
// over a row for its whole service. It is an error if two rows have the same path and guard it
// differently.
func NewRoutes(list ...Route) (*Routes, error) {
	rows := make([]routes.Row, len(list))
	for i, r := range list {
		rows[i] = routes.Row{
			Path: r.Path, Resource: r.Resource, Scope: r.Scope,
			Public: r.Public, FailOpen: r.FailOpen, Authenticated: r.Authenticated,
		}
	}
	return wrap(routes.NewRPC(rows))
}

func wrap(table *routes.Table, err error) (*Routes, error) {
	if err != nil {
		return nil, err
	}
	return &Routes{table}, nil
}
