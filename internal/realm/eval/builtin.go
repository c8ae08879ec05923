package eval

import (
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// This file holds what Keycloak adds to a realm when it imports one.

const (
	offlineAccess  = "offline_access"
	openIDConnect  = "openid-connect"
	serviceAccount = "service_account"
	includeInScope = "include.in.token.scope"
)

func (d *Directory) addBuiltIns() {
	d.DefaultRole = Role{Name: "default-roles-" + strings.ToLower(d.file.Name)}
	if d.file.DefaultRole != nil {
		d.DefaultRole.Name = d.file.DefaultRole.Name
	} else if d.declares(d.DefaultRole.Name) {
		d.DefaultRole.Name += "-1" // the file's role of that name is an ordinary one
	}
	d.define(d.DefaultRole)
	byClient := map[string][]string{}
	for _, client := range d.file.Clients {
		byClient[client.ClientID] = client.DefaultRoles
	}
	for _, role := range roleList(d.file.DefaultRoles, byClient) {
		d.define(role)
		d.define(d.DefaultRole, role)
	}
	d.addBuiltInClients()
	d.addClientScopes()
}

// giveByDefault adds built-in roles to the default role. It does nothing for an export, because an
// export lacks them only if an admin has deleted them.
func (d *Directory) giveByDefault(roles ...Role) {
	if !d.file.Exported {
		d.define(d.DefaultRole, roles...)
	}
}

func (d *Directory) declares(realmRole string) bool {
	return d.file.Roles != nil && slices.ContainsFunc(d.file.Roles.Realm, func(r export.Role) bool { return r.Name == realmRole })
}

func (d *Directory) addBuiltInClients() {
	// Each entry is a role, followed by those that it includes.
	add := func(client string, entries ...string) bool {
		if d.clients[client] != nil {
			return false
		}
		d.clients[client] = &export.Client{ClientID: client, FullScopeAllowed: new(export.Bool(false))}
		for _, entry := range entries {
			roles := roleList(nil, map[string][]string{client: strings.Fields(entry)})
			d.define(roles[0], roles[1:]...)
			for _, part := range roles[1:] {
				d.define(part)
			}
		}
		return true
	}
	if add("account", "view-profile", "view-groups", "view-applications", "manage-account manage-account-links", "manage-consent view-consent") {
		d.giveByDefault(Role{"account", "view-profile"}, Role{"account", "manage-account"})
	}
	add(adminClient, "view-users query-users query-groups", "view-clients query-clients", "view-organizations query-organizations",
		"realm-admin "+realmAdminParts)
	add("broker", "read-token")
	add("account-console")
	for _, client := range []string{"admin-cli", "security-admin-console"} {
		if add(client) {
			d.clients[client].FullScopeAllowed = nil
			d.clients[client].Attributes = export.Config{export.LightweightTokens: "true"}
		}
	}
}

func (d *Directory) hasBuiltInScopes() bool {
	return d.file.ClientScopes == nil || bool(d.file.Attributes.CreateDefaultClientScopes)
}

func (d *Directory) addClientScopes() {
	var scopes []export.ClientScope
	if d.hasBuiltInScopes() {
		scopes = builtInScopes()
	}
	scopes = append(scopes, d.file.ClientScopes...)
	for i := range scopes {
		d.clientScopes[scopes[i].Name] = &scopes[i]
	}
	offline := Role{Name: offlineAccess}
	if !d.declares(offlineAccess) || d.clientScopes[offlineAccess] == nil {
		d.define(offline)
		d.giveByDefault(offline)
	}
	if d.clientScopes[offlineAccess] == nil {
		d.clientScopes[offlineAccess] = &export.ClientScope{Name: offlineAccess, Protocol: openIDConnect}
		d.mappedRoles[holder{scope: offlineAccess}] = []Role{offline}
	}
}

// addLateRoles adds the roles that an import creates after the policies. No policy can name them.
func (d *Directory) addLateRoles() {
	if role := (Role{Name: "uma_authorization"}); !d.hasRole(role) {
		d.define(role)
		d.giveByDefault(role)
	}
}

func (d *Directory) addServiceAccounts() {
	has := map[string]bool{}
	for _, user := range d.users {
		has[user.ServiceAccountClientID] = true
	}
	for _, client := range d.file.Clients {
		name := "service-account-" + strings.ToLower(client.ClientID)
		// An import turns service accounts on for a resource server. A server's own clients may have them off.
		wanted := bool(client.ServiceAccountsEnabled) || bool(client.AuthorizationServicesEnabled) && !d.file.Exported
		if has[client.ClientID] || d.users[name] != nil || !wanted {
			continue
		}
		user := &export.User{
			Username: name, Enabled: true, ServiceAccountClientID: client.ClientID,
			RealmRoles: []string{d.DefaultRole.Name}, Groups: d.file.DefaultGroups,
		}
		if client.AuthorizationServicesEnabled {
			user.ClientRoles = map[string][]string{client.ClientID: {"uma_protection"}}
			d.define(Role{client.ClientID, "uma_protection"})
		}
		// Where users are left out, this one may have been given roles that the file does not show.
		if !d.file.Lacks.Users {
			d.names = append(d.names, name)
			d.users[name], d.usersByID[UserID(user)] = user, user
			d.madeAccount[client.ClientID] = true
		}
	}
}

// scopeNames returns the default and the optional client scopes of a client.
func (d *Directory) scopeNames(client *export.Client) (defaults, optional []string) {
	if client.DefaultClientScopes != nil || client.OptionalClientScopes != nil {
		return client.DefaultClientScopes, client.OptionalClientScopes
	}
	optional = []string{offlineAccess}
	if d.hasBuiltInScopes() {
		defaults = []string{"profile", "email", "roles", "web-origins", "acr", "basic"}
		optional = append(optional, "address", "phone", "microprofile-jwt", "organization")
	}
	return append(defaults, d.file.DefaultClientScopes...), append(optional, d.file.OptionalClientScopes...)
}

func builtInScopes() []export.ClientScope {
	mapper := func(kind, claim string, settings ...string) export.Mapper {
		config := export.Config{inAccessToken: "true", claimName: claim}
		for pair := range slices.Chunk(settings, 2) {
			config[pair[0]] = pair[1]
		}
		return export.Mapper{Name: claim, Protocol: openIDConnect, Type: kind, Config: config}
	}
	attribute := func(claim, name string) export.Mapper { return mapper(AttributeMapper, claim, userAttribute, name) }
	scope := func(name, listed string, mappers ...export.Mapper) export.ClientScope {
		return export.ClientScope{
			Name: name, Protocol: openIDConnect, Attributes: export.Config{includeInScope: listed}, ProtocolMappers: mappers,
		}
	}
	profile := scope("profile", "true", mapper(fullNameMapper, "name"), attribute("preferred_username", "username"),
		attribute("given_name", "firstName"), attribute("family_name", "lastName"), attribute("middle_name", "middleName"),
		mapper(AttributeMapper, "updated_at", userAttribute, "updatedAt", jsonType, "long"))
	for _, name := range []string{"nickname", "profile", "picture", "website", "gender", "birthdate", "zoneinfo", "locale"} {
		profile.ProtocolMappers = append(profile.ProtocolMappers, attribute(name, name))
	}
	return []export.ClientScope{
		profile,
		scope("email", "true", attribute("email", "email"),
			mapper(PropertyMapper, "email_verified", userAttribute, "emailVerified", jsonType, "boolean")),
		scope("roles", "false", mapper(audienceResolveMapper, "aud"),
			mapper(RealmRoleMapper, "realm_access.roles", multivalued, "true"),
			mapper(ClientRoleMapper, "resource_access.${client_id}.roles", multivalued, "true")),
		scope("basic", "false", mapper(subMapper, "sub"), mapper(sessionNoteMapper, "auth_time")),
		scope("web-origins", "false", mapper(originsMapper, "allowed-origins")),
		scope("acr", "false", mapper(acrMapper, "acr")),
		scope("address", "true", mapper(addressMapper, "address")),
		scope("phone", "true", attribute("phone_number", "phoneNumber"),
			mapper(AttributeMapper, "phone_number_verified", userAttribute, "phoneNumberVerified", jsonType, "boolean")),
		scope("microprofile-jwt", "true", attribute("upn", "username"), mapper(RealmRoleMapper, "groups", multivalued, "true")),
		scope("organization", "true", mapper("oidc-organization-membership-mapper", "organization")),
		scope(serviceAccount, "false", mapper(sessionNoteMapper, "client_id", sessionNote, "client_id"),
			mapper(sessionNoteMapper, "clientHost", sessionNote, "clientHost"),
			mapper(sessionNoteMapper, "clientAddress", sessionNote, "clientAddress")),
	}
}
