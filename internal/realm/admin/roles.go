package admin

import (
	"context"
	"fmt"
	"net/url"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/export"
)

const maxGroupDepth = 100

type role struct {
	ID, Name, ContainerID string
	ClientRole, Composite bool

	parts []role
}

// path is where the role's members are listed: there is no such list by id.
func (r *role) path() string {
	if r.ClientRole {
		return clientPath(r.ContainerID) + "/roles/" + url.PathEscape(r.Name)
	}
	return "/roles/" + url.PathEscape(r.Name)
}

// addRole adds a role's name to the realm roles or to its client's roles.
func (r *reader) addRole(role role, realm *[]string, byClient *map[string][]string) {
	if !role.ClientRole {
		*realm = append(*realm, role.Name)
		return
	}
	if *byClient == nil {
		*byClient = map[string][]string{}
	}
	client := r.clientIDs[role.ContainerID]
	(*byClient)[client] = append((*byClient)[client], role.Name)
}

func (r *reader) listRoles(ctx context.Context) error {
	type container struct {
		path, needs string
		roles       []role
	}
	containers := []container{{needs: viewRealm}}
	for _, client := range r.realm.Clients {
		containers = append(containers, container{path: clientPath(client.ID), needs: viewClients})
	}
	err := each(ctx, containers, func(ctx context.Context, c *container) (err error) {
		c.roles, err = list(ctx, r.api, c.needs, c.path+"/roles", func(r role) string { return r.ID })
		return err
	})
	for _, c := range containers {
		r.roles = append(r.roles, c.roles...)
	}
	return err
}

func (r *reader) readRoles(ctx context.Context) error {
	if err := r.listRoles(ctx); err != nil {
		return err
	}
	err := each(ctx, r.roles, func(ctx context.Context, whole *role) (err error) {
		if whole.Composite {
			path := "/roles-by-id/" + url.PathEscape(whole.ID) + "/composites"
			whole.parts, err = list(ctx, r.api, viewRealm, path, func(r role) string { return r.ID })
		}
		return err
	})
	roles := &export.Roles{Client: map[string][]export.Role{}}
	for _, role := range r.roles {
		def := export.Role{ID: role.ID, Name: role.Name}
		for _, part := range role.parts {
			r.addRole(part, &def.Composites.Realm, &def.Composites.Client)
		}
		if client := r.clientIDs[role.ContainerID]; role.ClientRole {
			roles.Client[client] = append(roles.Client[client], def)
		} else {
			roles.Realm = append(roles.Realm, def)
		}
	}
	r.realm.Roles = roles
	return err
}

// A group is a place in the realm's tree of groups. The root has no id.
type group struct {
	id, path string
	children *[]export.Group
}

// readGroups reads the groups level by level, because a group's reply does not include its
// subgroups. It asks for the subgroups of every group, because the reply may omit their count.
func (r *reader) readGroups(ctx context.Context) error {
	level, paths := []group{{children: &r.realm.Groups}}, map[string]bool{}
	for depth := 0; len(level) > 0; depth++ {
		if depth > maxGroupDepth {
			return fmt.Errorf("groups nest deeper than the limit of %d", maxGroupDepth)
		}
		if err := each(ctx, level, r.readChildren); err != nil {
			return err
		}
		var next []group
		for _, parent := range level {
			for i := range *parent.children {
				child := &(*parent.children)[i]
				path := parent.path + "/" + child.Name
				if paths[path] {
					return fmt.Errorf("two groups have the path %q: take the slash out of one's name", path)
				}
				paths[path], next = true, append(next, group{child.ID, path, &child.SubGroups})
			}
		}
		r.groups, level = slices.Concat(r.groups, next), next
	}
	return nil
}

func (r *reader) readChildren(ctx context.Context, parent *group) (err error) {
	path := "/groups"
	if parent.id != "" {
		path += "/" + url.PathEscape(parent.id) + "/children"
	}
	*parent.children, err = list(ctx, r.api, viewUsers, path+"?briefRepresentation=false", func(g export.Group) string { return g.ID })
	return err
}
