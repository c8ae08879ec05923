package eval

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// An Issuer holds the settings of a client that shape the access tokens that it issues.
type Issuer struct {
	Client *export.Client
	// Scopes are the client scopes in use. The last entry has no name, and holds the client's own
	// mappers.
	Scopes      []IssuerScope
	Lightweight bool
	// Reach holds the only roles that a token can carry. It is nil with fullScopeAllowed.
	Reach RoleSet
}

// An IssuerScope is a client scope as one client uses it.
type IssuerScope struct {
	Name   string
	Listed bool // in the token's scope claim
	// Gate limits the scope to users who hold one of these roles. If it is empty, the scope applies to
	// everyone.
	Gate RoleSet
	// Mappers are those that act on this client's access tokens.
	Mappers []export.Mapper
}

// NewIssuer models the tokens of a client, with its default scopes and the given optional ones.
func (m *Model) NewIssuer(clientID string, optionalScopes ...string) (*Issuer, error) {
	if m.File.Lacks.Clients {
		return &Issuer{Client: &export.Client{ClientID: clientID}}, nil
	}
	client := m.clients[clientID]
	if client == nil {
		return nil, fmt.Errorf("the realm has no client %s to issue tokens: give a client id", Quote(clientID))
	}
	names, optional := m.scopeNames(client)
	for _, name := range optionalScopes {
		if name != "openid" && !slices.Contains(optional, name) && !slices.Contains(names, name) {
			return nil, fmt.Errorf("client %s has no client scope %s: its optional ones are %s", Quote(clientID), Quote(name), quoteAll(optional))
		}
	}
	names = slices.Concat(names, optionalScopes)
	if err := m.checkFilledIn(client, names); err != nil {
		return nil, err
	}
	if m.madeAccount[clientID] {
		names = append(names, serviceAccount) // an import adds this scope along with the account
	}
	issuer := &Issuer{Client: client, Lightweight: strings.EqualFold(client.Attributes[export.LightweightTokens], "true")}
	mapped := slices.Clone(m.mappedRoles[holder{client: clientID}])
	for i, name := range names {
		scope := m.clientScopes[name]
		if scope == nil || slices.Index(names, name) < i || cmp.Or(scope.Protocol, openIDConnect) != openIDConnect {
			continue
		}
		roles := m.mappedRoles[holder{scope: name}]
		mapped = append(mapped, roles...)
		listed, said := scope.Attributes[includeInScope]
		issuer.Scopes = append(issuer.Scopes, IssuerScope{
			Name: name, Listed: !said || strings.EqualFold(listed, "true"),
			Gate: m.Expand(roles...), Mappers: issuer.active(scope.ProtocolMappers),
		})
	}
	if slices.Contains(optionalScopes, "openid") {
		issuer.Scopes = append(issuer.Scopes, IssuerScope{Name: "openid", Listed: true})
	}
	issuer.Scopes = append(issuer.Scopes, IssuerScope{Mappers: issuer.active(client.ProtocolMappers)})
	if !client.FullScopeAllowed.Or(!bool(client.ConsentRequired)) {
		for role := range m.Roles {
			if role.Client == clientID {
				mapped = append(mapped, role)
			}
		}
		issuer.Reach = m.Expand(mapped...)
	}
	return issuer, nil
}

func (i *Issuer) active(all []export.Mapper) (mappers []export.Mapper) {
	key := inAccessToken
	if i.Lightweight {
		key = "lightweight.claim"
	}
	for _, mapper := range all {
		setting, said := mapper.Config[key]
		// Some types of mapper have no such setting and always run. An unknown type may be one of them.
		always := mapper.Type == HardcodedRoleMapper || mapper.Type == RoleNameMapper || !said && !obeysSetting(mapper.Type, i.Lightweight)
		if cmp.Or(mapper.Protocol, openIDConnect) == openIDConnect && (setting == "true" || always || placeholderIn(setting) != "") {
			mappers = append(mappers, doubtIfUnfilled(mapper))
		}
	}
	return mappers
}

// AppliesTo reports whether Keycloak applies the client scope to a user who holds these roles.
func (s *IssuerScope) AppliesTo(held RoleSet) bool {
	for role := range s.Gate {
		if held[role] {
			return true
		}
	}
	return len(s.Gate) == 0
}

// WhyNotInToken says why a role policy would not see a role that the user holds, with the fix.
// It returns "" if nothing is known to stand in the way for someone who holds just that role.
func (m *Model) WhyNotInToken(role Role) string {
	return m.whyNotInToken(m.Issuer, role, m.Expand(role))
}

func (m *Model) whyNotInToken(issuer *Issuer, role Role, held RoleSet) string {
	if m.File.Lacks.Clients {
		return ""
	}
	s := &Subject{User: &export.User{}, Held: held}
	m.mint(s, issuer)
	if s.tokenRole(role) != Deny {
		return ""
	}
	client := Quote(issuer.Client.ClientID)
	kind, claim := RealmRoleMapper, "realm_access.roles"
	if role.Client != "" {
		kind, claim = ClientRoleMapper, "resource_access.${client_id}.roles"
	}
	if issuer.Reach != nil && !issuer.Reach[role] {
		return fmt.Sprintf("client %s has fullScopeAllowed off, and no scope mapping for the role: add one", client)
	}
	for _, scope := range issuer.Scopes {
		for _, mapper := range scope.Mappers {
			if mapper.Type == RoleNameMapper && mapperRole(mapper.Config["role"]) == role {
				return fmt.Sprintf("mapper %s renames the role: remove it, or set fetchRoles on the policy", Quote(mapper.Name))
			}
			if mapper.Type == kind && mapper.Config[claimName] == claim && !scope.AppliesTo(held) {
				return fmt.Sprintf("client scope %s, which maps roles, applies only to holders of its own roles: remove its scope mappings", Quote(scope.Name))
			}
		}
	}
	if issuer.Lightweight {
		return fmt.Sprintf("client %s issues lightweight tokens: set lightweight.claim on its role mappers, or fetchRoles on the policy", client)
	}
	return fmt.Sprintf("no mapper of client %s puts it in %s: add an %s with that claim.name, multivalued and access.token.claim true, and no prefix",
		client, Quote(claim), kind)
}
