package routes

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// notRPC stands in for the method of a row that seems meant for gRPC, but does not say so.
const notRPC = "(not rpc)"

var rpcPath = lazy.Regexp(`^/[A-Za-z_]\w*(\.[A-Za-z_]\w*)*/([A-Za-z_]\w*|\{method\})$`)

var errRPCPath = errors.New("write the path as /package.Service/Method, or /package.Service/{method} for a whole service")

// NewRPC returns a table of gRPC methods. It fails on an ill-formed row. If it skipped the row, that
// method might be guarded by a weaker row for the whole service.
func NewRPC(rows []Row) (*Table, error) {
	rows = slices.Clone(rows)
	for i := range rows {
		if !rpcPath().MatchString(rows[i].Path) {
			return nil, rowError{rows[i].Line, fmt.Errorf("%s: %w", rows[i].place(i), errRPCPath)}
		}
		rows[i].Method = "" // A full method is an HTTP path, and the table matches it as one.
	}
	return New(rows)
}

// ForRPC returns the table of the rows whose method is rpc.
func (t *Table) ForRPC() (*Table, error) {
	rows := t.RPC()
	if len(rows) == 0 {
		return nil, errors.New(`no row has "method: rpc", so every call would be denied; add one for each gRPC method or service`)
	}
	listed := map[string]bool{}
	for _, row := range rows {
		listed[row.Path] = true
	}
	for _, row := range t.rows {
		// Without its own row, such a method would be judged by the row for its whole service.
		if listed[row.Path] || !listed[path.Dir(row.Path)+"/{method}"] || !rpcPath().MatchString(row.Path) {
			continue
		}
		for method, scope := range row.scopes() {
			if !IsKnownMethod(strings.ToUpper(method)) && !listed[row.Path] {
				row.Scope, row.Scopes, row.stray = scope, nil, true
				rows, listed[row.Path] = append(rows, row), true
			}
		}
	}
	return NewRPC(rows)
}
