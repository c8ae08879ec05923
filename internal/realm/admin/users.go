package admin

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

type user struct {
	export.User
	FederationLink string `json:"federationLink"`

	// byMembership is true if the user's roles and groups can be learned from the lists of their
	// members.
	byMembership bool
}

func (u user) id() string { return u.ID }

func userPath(id string) string { return "/users/" + url.PathEscape(id) }

func (r *reader) readUsers(ctx context.Context) error {
	accounts, err := r.serviceAccounts(ctx)
	if err != nil {
		return err
	}
	people, err := r.people(ctx)
	if err != nil {
		return err
	}
	users, err := r.withNamedUsers(ctx, slices.Concat(accounts, people))
	if err != nil {
		return err
	}
	if r.opts.User == "" && !r.opts.RulesOnly {
		if err := r.readMemberships(ctx, users); err != nil {
			return err
		}
	}
	paths := map[string]string{}
	for _, group := range r.groups {
		paths[group.id] = group.path
	}
	err = each(ctx, users, func(ctx context.Context, u *user) error { return r.readGrants(ctx, u, paths) })
	for _, u := range users {
		r.realm.Users = append(r.realm.Users, u.User)
	}
	slices.SortFunc(r.realm.Users, func(a, b export.User) int { return strings.Compare(a.Username, b.Username) })
	return err
}

// serviceAccounts asks each client for its service account, because the list of users neither
// includes nor marks them.
func (r *reader) serviceAccounts(ctx context.Context) ([]user, error) {
	var accounts []user
	paths := map[string]string{}
	for _, client := range r.realm.Clients {
		if client.ServiceAccountsEnabled {
			accounts = append(accounts, user{User: export.User{ServiceAccountClientID: client.ClientID}})
			paths[client.ClientID] = clientPath(client.ID) + "/service-account-user"
		}
	}
	return accounts, each(ctx, accounts, func(ctx context.Context, u *user) error {
		return r.get(ctx, viewClients, paths[u.ServiceAccountClientID], u)
	})
}

func (r *reader) people(ctx context.Context) ([]user, error) {
	const path = "/users?briefRepresentation=false"
	if r.opts.RulesOnly {
		return nil, nil
	}
	if r.opts.User != "" {
		return list(ctx, r.api, viewUsers, path+"&exact=true&username="+url.QueryEscape(r.opts.User), user.id)
	}
	var before, after int
	if err := r.get(ctx, viewUsers, "/users/count", &before); err != nil {
		return nil, err
	}
	people, err := list(ctx, r.api, viewUsers, path, user.id)
	if err != nil {
		return nil, err
	}
	if err := r.get(ctx, viewUsers, "/users/count", &after); err != nil {
		return nil, err
	}
	// With a user store such as LDAP, the count and the list need not agree.
	if len(people) < min(before, after) && !r.federated {
		return nil, fmt.Errorf("the server counts %d users and listed only %d: try again", after, len(people))
	}
	for i := range people {
		// A user store can give roles and groups that no list of members shows.
		people[i].byMembership = people[i].FederationLink == "" && !strings.HasPrefix(people[i].ID, "f:")
	}
	return people, nil
}

// withNamedUsers drops repeats, and adds those whom a policy names and the lists did not hold.
func (r *reader) withNamedUsers(ctx context.Context, listed []user) ([]user, error) {
	var users, others []user
	seen := map[string]bool{}
	for _, u := range listed {
		if !seen[u.ID] {
			seen[u.ID], users = true, append(users, u)
		}
	}
	for _, id := range r.namedUsers() {
		if !seen[id] {
			others = append(others, user{User: export.User{ID: id}})
		}
	}
	err := each(ctx, others, func(ctx context.Context, u *user) error {
		if err := r.get(ctx, viewUsers, userPath(u.ID), u); !errors.Is(err, errNotFound) {
			return err
		}
		return nil
	})
	return append(users, slices.DeleteFunc(others, func(u user) bool { return u.Username == "" })...), err
}

// readMemberships learns the users' roles and groups from lists of members. That needs one request
// for each role and group, whereas readGrants needs two for each user.
func (r *reader) readMemberships(ctx context.Context, users []user) error {
	type member struct{ ID string }
	type roll struct {
		path    string
		give    func(*user)
		members []member
	}
	var rolls []roll
	for _, role := range r.roles {
		rolls = append(rolls, roll{path: role.path() + "/users", give: func(u *user) { r.addRole(role, &u.RealmRoles, &u.ClientRoles) }})
	}
	for _, group := range r.groups {
		path := "/groups/" + url.PathEscape(group.id) + "/members"
		rolls = append(rolls, roll{path: path, give: func(u *user) { u.Groups = append(u.Groups, group.path) }})
	}
	err := each(ctx, rolls, func(ctx context.Context, roll *roll) (err error) {
		roll.members, err = list(ctx, r.api, viewUsers, roll.path+"?briefRepresentation=true", func(m member) string { return m.ID })
		return err
	})
	byID := make(map[string]*user, len(users))
	for i := range users {
		byID[users[i].ID] = &users[i]
	}
	for _, roll := range rolls {
		for _, member := range roll.members {
			if u := byID[member.ID]; u != nil && u.byMembership {
				roll.give(u)
			}
		}
	}
	return err
}

// readGrants reads one user's own roles and groups. paths maps each group's id to its path.
func (r *reader) readGrants(ctx context.Context, u *user, paths map[string]string) error {
	if u.byMembership {
		return nil
	}
	var roles mappings
	if err := r.get(ctx, viewUsers, userPath(u.ID)+"/role-mappings", &roles); err != nil {
		return err
	}
	u.RealmRoles, u.ClientRoles = roles.names()
	groups, err := list(ctx, r.api, viewUsers, userPath(u.ID)+"/groups", func(g export.Group) string { return g.ID })
	for _, group := range groups {
		if paths[group.ID] == "" {
			return fmt.Errorf("user %q is in the group %q, which the realm did not list: try again", u.Username, group.Name)
		}
		u.Groups = append(u.Groups, paths[group.ID])
	}
	return err
}
