package events

import (
	"context"
	"errors"
	"net/url"
)

// maxLookups limits the requests that one poll makes to learn which roles were lost. Past it, more
// tokens have to refresh.
const maxLookups = 200

type role struct {
	ID, Name, ContainerID string
	Composite             bool
}

// A directory asks Keycloak what a role or a group includes, during one poll. That needs view roles
// which the account may lack, so its callers must be able to do without.
type directory struct {
	get      func(ctx context.Context, path string, out any) error
	lookups  int
	expanded map[string][]string
}

func newDirectory(get func(context.Context, string, any) error) *directory {
	return &directory{get: get, expanded: map[string][]string{}}
}

func (d *directory) look(ctx context.Context, collection, id, rest string, out any) error {
	if d.lookups++; d.lookups > maxLookups || id == "" {
		return errors.New("not looked up")
	}
	err := d.get(ctx, collection+url.PathEscape(id)+rest, out)
	if errors.Is(err, ErrForbidden) {
		d.lookups = maxLookups
	}
	return err
}

// expand returns the names of a role and of all that it includes.
func (d *directory) expand(ctx context.Context, id string) ([]string, error) {
	if names, ok := d.expanded[id]; ok {
		return names, nil
	}
	var r role
	if err := d.look(ctx, "/roles-by-id/", id, "", &r); err != nil {
		return nil, err
	}
	names, err := d.withParts(ctx, []role{r})
	if err == nil {
		d.expanded[id] = names
	}
	return names, err
}

func (d *directory) withParts(ctx context.Context, roles []role) (names []string, err error) {
	for seen := map[string]bool{}; len(roles) > 0; roles = roles[1:] {
		r := roles[0]
		if seen[r.ID] {
			continue
		}
		seen[r.ID], names = true, append(names, r.Name)
		if r.Composite {
			var parts []role
			if err := d.look(ctx, "/roles-by-id/", r.ID, "/composites", &parts); err != nil {
				return nil, err
			}
			roles = append(roles, parts...)
		}
	}
	return names, nil
}

// rolesOfGroup returns the names of all roles that a group and its ancestors give.
func (d *directory) rolesOfGroup(ctx context.Context, id string) ([]string, error) {
	var roles []role
	for id != "" {
		var group struct{ ParentID string }
		var given struct {
			RealmMappings  []role
			ClientMappings map[string]struct{ Mappings []role }
		}
		if err := errors.Join(d.look(ctx, "/groups/", id, "", &group), d.look(ctx, "/groups/", id, "/role-mappings", &given)); err != nil {
			return nil, err
		}
		roles, id = append(roles, given.RealmMappings...), group.ParentID
		for _, client := range given.ClientMappings {
			roles = append(roles, client.Mappings...)
		}
	}
	return d.withParts(ctx, roles)
}
