package httpauthz

import "github.com/umaauthz/rbac/internal/guard/routes"

// A Route is a row of a route table.
type Route struct {
	// Method is empty for any. GET covers HEAD.
	Method string
	// Path may hold {name} for one segment, and end in {name...} for all that follows.
	Path string

	// Resource may use the path's placeholders, as in "dynamic_agent:{id}".
	Resource string
	Scope    string
	// Scopes gives a scope for each method, in place of Method and Scope.
	Scopes map[string]string

	// Public serves everyone without a check, in place of a pair.
	Public bool
	// FailOpen serves anyone with a trusted token during an outage.
	FailOpen bool
}

// Routes is a checked route table. It never changes, so it can be shared.
type Routes struct{ table *routes.Table }

// LoadRoutes reads a routes file or an access matrix, in YAML or JSON.
func LoadRoutes(path string) (*Routes, error) { return wrap(routes.Load(path)) }

// ParseRoutes is LoadRoutes for a file's bytes, such as embedded ones.
func ParseRoutes(data []byte) (*Routes, error) { return wrap(routes.Parse(data)) }

// NewRoutes builds a table. Order does not matter: the most specific row wins, and two rows that
// tie and differ are an error.
func NewRoutes(list ...Route) (*Routes, error) {
	rows := make([]routes.Row, len(list))
	for i, r := range list {
		rows[i] = routes.Row{
			Method: r.Method, Path: r.Path, Resource: r.Resource, Scope: r.Scope, Scopes: r.Scopes,
			Public: r.Public, FailOpen: r.FailOpen,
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
