// Package roletable decides in process, from a table of roles and their permissions.
// Importing it lets AUTHZ_PROVIDER be "roles". docs/engines.md describes the file.
package roletable

import (
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	providerName = "roles"
	maxFileBytes = 16 << 20
)

func init() { umaauthz.RegisterProvider(providerName, provide) }

func provide(getenv func(string) string) (umaauthz.Backend, error) {
	path := getenv(settings.RolesFile)
	if path == "" {
		return nil, errors.New(settings.RolesFile + " is not set; give the role table's file, in JSON or YAML")
	}
	table, err := Load(path, Options{Claim: getenv(settings.RolesClaim)})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", settings.RolesFile, err)
	}
	return table, nil
}

// Options say how a Table reads its callers.
type Options struct {
	// Claim holds a caller's roles, as a list or as one name. A name that is no claim is read as a
	// path with dots. The default is realm_access.roles.
	Claim string
}

// Load reads a table from a JSON or YAML file.
func Load(path string, opts Options) (*Table, error) {
	return yamlfile.Load(path, maxFileBytes, opts.compile)
}

// Parse is Load for a file's content.
func Parse(content []byte, opts Options) (*Table, error) {
	return yamlfile.LoadBytes(content, maxFileBytes, opts.compile)
}
