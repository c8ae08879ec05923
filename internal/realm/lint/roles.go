package lint

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// checkRoles reports the roles that policies or fallback rules look for in tokens, but that never
// get into one. It gives one finding for each cause.
func (l *linter) checkRoles() {
	l.lost = eval.RoleSet{}
	reaching := sync.OnceValue(l.rolesReachingTheirHolders)
	var byCause grouping[string, eval.Role]
	for _, role := range l.rolesReadFromTokens().Sorted() {
		if why := l.WhyNotInToken(role); why != "" && !reaching()[role] {
			l.lost[role] = true
			byCause.add(why, role)
		}
	}
	for why, roles := range byCause.all {
		cause, fix := why, "let the role into the token, or set fetchRoles on its policies"
		if i := strings.LastIndex(why, ": "); i >= 0 {
			cause, fix = why[:i], why[i+2:]
		}
		if strings.HasPrefix(why, "no mapper") {
			cause, fix = l.missingMapper(roles[0])
		}
		l.add("role-not-in-token", Error, "client "+eval.Quote(l.Issuer.Client.ClientID),
			fmt.Sprintf("%s, so these roles count for nobody: %s", cause, list(roles)), fix)
	}
	if len(l.lost) > 0 {
		l.skip("tokens of clients other than %s: if users log in through another, name it with --token-client-id", eval.Quote(l.Issuer.Client.ClientID))
	}
}

func (l *linter) rolesReadFromTokens() eval.RoleSet {
	roles := eval.RoleSet{}
	for _, p := range l.used {
		for _, rule := range p.Roles {
			if !p.FetchRoles {
				roles[rule.Role] = true
			}
		}
	}
	for _, rule := range l.opts.Fallback {
		role := eval.Role{Name: rule.Role}
		if _, defined := l.Roles[role]; defined {
			roles[role] = true
		}
	}
	return roles
}

// rolesReachingTheirHolders finds the roles that do get into the token of every user who holds
// them. A service account may get a role through its own client, and a person through a client
// scope that applies because of another role.
func (l *linter) rolesReachingTheirHolders() eval.RoleSet {
	reaches := eval.RoleSet{}
	if l.File.Lacks.Users {
		return reaches
	}
	for _, name := range l.Users() {
		s := l.Simulate(l.LookupUser(name), nil)
		for role := range s.Held {
			soFar, seen := reaches[role]
			reaches[role] = s.TokenRoles[role] && (soFar || !seen)
		}
	}
	return reaches
}

func (l *linter) missingMapper(role eval.Role) (cause, fix string) {
	name, kind, claim := "realm_access", eval.RealmRoleMapper, "realm_access.roles"
	if role.Client != "" {
		name, kind, claim = "resource_access", eval.ClientRoleMapper, "resource_access.${client_id}.roles"
	}
	cause = fmt.Sprintf("the %s mapper is missing: nothing writes roles to %s, where Keycloak's role policies read them", name, eval.Quote(claim))
	client := "client " + eval.Quote(l.Issuer.Client.ClientID)
	inUse := slices.ContainsFunc(l.Issuer.Scopes, func(s eval.IssuerScope) bool { return s.Name == "roles" && len(s.Gate) == 0 })
	place := client
	if scope := l.ClientScope("roles"); scope != nil && !inUse &&
		slices.ContainsFunc(scope.ProtocolMappers, func(m export.Mapper) bool { return m.Config["claim.name"] == claim }) {
		return cause, "add `roles` to the defaultClientScopes of " + client
	} else if inUse {
		place = "client scope `roles`" // a mapper there mends all the clients that share it
	}
	return cause, fmt.Sprintf(`add to the protocolMappers of %s: {"name": %q, "protocol": "openid-connect", "protocolMapper": %q, `+
		`"config": {"claim.name": %q, "multivalued": "true", "access.token.claim": "true", "jsonType.label": "String"}}`, place, name, kind, claim)
}
