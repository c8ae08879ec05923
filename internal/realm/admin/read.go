// Package admin reads a realm from a running Keycloak through the admin API. It needs only view
// roles. The result has the same form as a realm that package export reads from a file. A Writer
// changes a resource server's rules.
package admin

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/realm/export"
)

const requestTimeout = time.Minute

// Options say where the realm is, and how much of it to read.
type Options struct {
	keycloak.Options
	// Token gives an admin's access token. It is called at the start, and whenever Keycloak
	// refuses the last one, never twice at once.
	Token func(context.Context) (string, error)
	// Client, if set, is the only resource server whose authorization settings are read.
	Client string
	// User, if set, limits the people who are read to this one and those whom a policy names.
	User string
	// RulesOnly limits the people who are read to those whom a policy names.
	RulesOnly bool
	// SkipObjects leaves out the permissions that objects' tickets make, each of which costs a request.
	// Those of the object named Object are read, and of any that one of the realm's permissions names.
	SkipObjects bool
	Object      string
	// Service, if its secret is set, reads the tickets of its own resource server.
	Service login.Account

	pageSize int // for tests
}

// A reader fills in a realm, one step after another.
type reader struct {
	*api
	opts  Options
	realm export.Realm

	finePermissions bool
	federated       bool
	clientIDs       map[string]string // by the client's internal id
	roles           []role
	groups          []group
}

// Read returns the whole realm. If the admin may see only part of it, Read returns an error.
func Read(ctx context.Context, opts Options) (*export.Realm, error) {
	return read(ctx, opts, func(r *reader) []step {
		return []step{
			r.checkRoles, r.readRealm, r.checkNotFiltered, r.readClients, r.readRoles, r.readScopeMappings,
			r.readGroups, r.readAuthorization, r.readUsers, r.readProfile,
		}
	})
}

type step = func(context.Context) error

func read(ctx context.Context, opts Options, steps func(*reader) []step) (*export.Realm, error) {
	opts.Realm = cmp.Or(opts.Realm, keycloak.DefaultRealm)
	api, err := newAPI(opts)
	if err != nil {
		return nil, err
	}
	if opts.HTTPClient == nil {
		defer api.http.CloseIdleConnections()
	}
	r := &reader{opts: opts, api: api}
	for _, step := range steps(r) {
		if err := step(ctx); err != nil {
			return nil, fmt.Errorf("cannot read realm %q: %w", opts.Realm, err)
		}
	}
	return new(r.realm), nil
}

func (r *reader) readRealm(ctx context.Context) error {
	var head struct {
		Realm                   string
		Enabled                 *export.Bool
		DefaultRole             *export.Role
		DefaultGroups           []string
		AdminPermissionsEnabled bool
	}
	if err := r.get(ctx, viewRealm, "", &head); err != nil {
		return err
	}
	if head.DefaultRole == nil {
		return fmt.Errorf("the answer is not a whole realm: check %s", settings.KeycloakURL)
	}
	r.realm = export.Realm{Exported: true, Literal: true, Name: head.Realm, Enabled: head.Enabled, DefaultRole: head.DefaultRole, DefaultGroups: head.DefaultGroups}
	r.finePermissions = head.AdminPermissionsEnabled
	return nil
}
