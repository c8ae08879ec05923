package httpauthz

import "github.com/umaauthz/rbac/internal/guard/routes"

// A Route is a row of a route table.
type Route struct {
	// Method is an HTTP method, or empty to match every method. GET also matches HEAD.
	Method string
	// Path may hold {name} to match one segment, and may end in {name...} to match the rest of the
	// path.
	Path string

	// Resource may use the path's placeholders, as in "dynamic_agent:{id}".
	Resource string
	// Scope is [umaauthz.NoScope] for a resource that has no scopes.
	Scope string
	// Scopes gives a scope for each method, in place of Method and Scope.
	Scopes map[string]string
	// Attributes go with each check, as text. A value may use the path's placeholders, as in
	// {"region": "{region}"}. Keycloak sees them only with [umaauthz.Config.PushAttributes].
	Attributes map[string]string

	// Public serves everyone without a check. A public route has no Resource or Scope.
	Public bool
	// FailOpen serves anyone whose token can be verified locally, for as long as the backend is down.
	FailOpen bool
	// Authenticated serves anyone with a valid token, as [Guard.RequireAuthenticated] does. Such a route
	// has no Resource or Scope.
	Authenticated bool
	// Deny refuses every request, which keeps a wider route from serving this path. Such a route has only
	// a Path and perhaps a Method.
	Deny bool
}

// Routes is a validated route table, made by [LoadRoutes], [ParseRoutes] or [NewRoutes]. It never
// changes, so it can be shared.
type Routes struct{ table *routes.Table }

// LoadRoutes reads a routes file or an access matrix, in YAML or JSON.
func LoadRoutes(path string) (*Routes, error) { return wrap(routes.Load(path)) }

// ParseRoutes is like [LoadRoutes], but takes the file's content, which may be embedded in the
// program.
func ParseRoutes(data []byte) (*Routes, error) { return wrap(routes.Parse(data)) }

// NewRoutes builds a table. The order of the rows does not matter, because the most specific one wins.
// It is an error if two equally specific rows match the same request and guard it differently.
func NewRoutes(list ...Route) (*Routes, error) {
	rows := make([]routes.Row, len(list))
	for i, r := range list {
		rows[i] = routes.Row{
			Method: r.Method, Path: r.Path, Resource: r.Resource, Scope: r.Scope, Scopes: r.Scopes, Attributes: r.Attributes,
			Public: r.Public, FailOpen: r.FailOpen, Authenticated: r.Authenticated, Deny: r.Deny,
		}
	}
	return wrap(routes.New(rows))
}

func wrap(table *routes.Table, err error) (*Routes, error) {
	if err != nil {
		return nil, err
	}
	return &Routes{table}, nil
}
