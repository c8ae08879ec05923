package gateway

import (
	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A RouteFile holds the last valid table that was read from a routes file.
type RouteFile = serving.File[*routes.Table]

// LoadRoutes reads the file. A row that would not be checked as it is written is an error.
func LoadRoutes(path string, setup routes.Setup) (*RouteFile, error) {
	return serving.Load("routes", path, matrix.MaxFileSize, func(text []byte) (*routes.Table, error) {
		table, err := routes.Parse(text)
		if err != nil {
			return nil, err
		}
		return table, table.Check(setup)
	})
}

func (g *Gateway) adopt(table *routes.Table) {
	table.Warn(g.Log)
	if table.NeedsKeys() {
		g.Authorizer.KeepSigningKeys()
	}
}
