// Package roletable is a backend that needs no server. It decides from a JSON or YAML file that lists
// what each role may do:
//
//	roles:
//	  viewer:
//	    permissions: ["tasks#read"]
//	  editor:
//	    inherits: viewer
//	    own: ["tasks#write"]
//
// A caller's roles come from a claim of their token. A permission under "own" holds only for objects
// that the caller owns; see [AttributeOwner].
//
// Read the file with [Load], and use the [Table] as umaauthz.Config.Backend. Importing the package
// also lets AUTHZ_PROVIDER be "roles". docs/engines.md describes the file in full.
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

// Options say where a Table finds a caller's roles.
type Options struct {
	// Claim names the claim that holds a caller's roles, as a list or as a single name. If the token
	// has no claim of exactly this name, the name is read as a path with dots. The default is
	// realm_access.roles.
	Claim string
}

// Load reads a table from a JSON or YAML file.
func Load(path string, opts Options) (*Table, error) {
	return yamlfile.Load(path, maxFileBytes, opts.compile)
}

// Parse is like [Load], but takes the file's content.
func Parse(content []byte, opts Options) (*Table, error) {
	return yamlfile.LoadBytes(content, maxFileBytes, opts.compile)
}
