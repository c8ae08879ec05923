package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// ReadPolicies is a short Read, for deciding from tokens alone. The realm has the settings of
// Options.Client, the clients and client scopes, only those roles and groups that policies name, and
// no user. shared has the ids of the server's own resources that a user-managed permission names.
func ReadPolicies(ctx context.Context, opts Options) (realm *export.Realm, shared map[string]bool, err error) {
	shared = map[string]bool{}
	realm, err = read(ctx, opts, func(r *reader) []step {
		server := func(ctx context.Context) error { return r.readServer(ctx, shared) }
		return []step{r.checkRoles, r.readRealm, r.checkNotFiltered, r.readClients, server, r.readNamedRoles, r.readNamedGroups}
	})
	return realm, shared, err
}

func (r *reader) readServer(ctx context.Context, shared map[string]bool) (err error) {
	at := slices.IndexFunc(r.realm.Clients, func(c export.Client) bool { return c.ClientID == r.opts.Client })
	if at < 0 || !r.realm.Clients[at].AuthorizationServicesEnabled {
		return fmt.Errorf("it has no client %q with authorization services on", r.opts.Client)
	}
	client := &r.realm.Clients[at]
	path := clientPath(client.ID) + "/authz/resource-server"
	if client.AuthorizationSettings, err = r.readSettings(ctx, path); err != nil {
		return err
	}
	owned, err := r.policiesOf(ctx, path, client.ID)
	for i := range owned {
		if err == nil && owned[i].Resources == nil {
			err = r.readLinks(ctx, path+"/policy/"+url.PathEscape(owned[i].ID), &owned[i])
		}
		for _, id := range owned[i].Resources {
			shared[id] = true
		}
	}
	return err
}

// named lists the ids in the entries of one type of policy.
func (r *reader) named(kind, key string) (ids []string) {
	for _, p := range r.policies(kind) {
		var entries []struct{ ID string }
		_ = json.Unmarshal([]byte(p.Config[key]), &entries) // the evaluator reports a broken list
		for _, entry := range entries {
			ids = append(ids, entry.ID)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (r *reader) readNamedRoles(ctx context.Context) error {
	var roles []role
	for _, id := range r.named(eval.TypeRole, "roles") {
		roles = append(roles, role{ID: id})
	}
	err := each(ctx, roles, func(ctx context.Context, one *role) error {
		if err := r.get(ctx, viewRealm, "/roles-by-id/"+url.PathEscape(one.ID), one); !errors.Is(err, errNotFound) {
			return err
		}
		return nil
	})
	r.realm.Roles = &export.Roles{Client: map[string][]export.Role{}}
	for _, one := range roles {
		def, client := export.Role{ID: one.ID, Name: one.Name}, r.clientIDs[one.ContainerID]
		switch {
		case one.Name == "": // it was deleted
		case !one.ClientRole:
			r.realm.Roles.Realm = append(r.realm.Roles.Realm, def)
		case client == "":
			return errors.Join(err, fmt.Errorf("the role %q belongs to a client that was not listed: try again", one.Name))
		default:
			r.realm.Roles.Client[client] = append(r.realm.Roles.Client[client], def)
		}
	}
	return err
}

// readNamedGroups reads the groups that policies name, and their ancestors, which make up their paths.
func (r *reader) readNamedGroups(ctx context.Context) error {
	type node struct{ ID, Name, ParentID string }
	children, asked := map[string][]node{}, map[string]bool{"": true}
	for ids, named := r.named(eval.TypeGroup, "groups"), true; len(ids) > 0; named = false {
		var level []node
		for _, id := range ids {
			if !asked[id] {
				asked[id], level = true, append(level, node{ID: id})
			}
		}
		err := each(ctx, level, func(ctx context.Context, n *node) error {
			if err := r.get(ctx, viewUsers, "/groups/"+url.PathEscape(n.ID), n); !named || !errors.Is(err, errNotFound) {
				return err
			}
			return nil
		})
		if err != nil {
			return err
		}
		ids = nil
		for _, n := range slices.DeleteFunc(level, func(n node) bool { return n.Name == "" }) {
			children[n.ParentID], ids = append(children[n.ParentID], n), append(ids, n.ParentID)
		}
	}
	var under func(parent string) []export.Group
	under = func(parent string) (groups []export.Group) {
		for _, n := range children[parent] {
			groups = append(groups, export.Group{ID: n.ID, Name: n.Name, SubGroups: under(n.ID)})
		}
		return groups
	}
	r.realm.Groups = under("")
	return nil
}
