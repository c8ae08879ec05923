package grpcauthz

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/umaauthz/rbac/internal/guard/routes"
)

var methodPath = regexp.MustCompile(`^/[A-Za-z_]\w*(\.[A-Za-z_]\w*)*/([A-Za-z_]\w*|\{method\})$`)

// A Route is a row of a method table.
type Route struct {
	// Path is a full method, "/package.Service/Method", as in the generated FullMethodName
	// constants. "/package.Service/{method}" stands for every method of the service.
	Path string

	// Resource may use {method} if the path does.
	Resource string
	Scope    string

	// Public serves everyone without a check. A public method has no Resource or Scope.
	Public bool
	// FailOpen serves anyone whose token can be verified locally, for as long as the backend is down.
	FailOpen bool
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
	table, err := fromFile(file)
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
	return fromFile(file)
}

// NewRoutes builds a table. The order of the rows does not matter, because a row for one method wins
// over a row for its whole service. It is an error if two rows have the same path and guard it
// differently.
func NewRoutes(list ...Route) (*Routes, error) {
	rows := make([]routes.Row, len(list))
	for i, r := range list {
		rows[i] = routes.Row{Path: r.Path, Resource: r.Resource, Scope: r.Scope, Public: r.Public, FailOpen: r.FailOpen}
	}
	return fromRows(rows)
}

func fromFile(file *routes.Table) (*Routes, error) {
	rows := file.RPC()
	if len(rows) == 0 {
		return nil, errors.New(`no row has "method: rpc", so every call would be denied; add one for each gRPC method or service`)
	}
	return fromRows(rows)
}

// fromRows fails on an ill-formed row. If it skipped the row, that method might be guarded by a weaker
// row for the whole service.
func fromRows(rows []routes.Row) (*Routes, error) {
	for i := range rows {
		row := &rows[i]
		if !methodPath.MatchString(row.Path) {
			place := fmt.Sprint("route ", i+1)
			if row.Line > 0 {
				place = fmt.Sprint("line ", row.Line)
			}
			return nil, fmt.Errorf("%s (%.100q): write the path as /package.Service/Method, or /package.Service/{method} for a whole service", place, row.Path)
		}
		row.Method = "" // A full method is an HTTP path, and the table matches it as one.
	}
	table, err := routes.New(rows)
	if err != nil {
		return nil, err
	}
	return &Routes{table}, nil
}
