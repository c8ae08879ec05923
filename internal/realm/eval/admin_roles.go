package eval

import (
	"slices"
	"strings"
)

const (
	adminClient = "realm-management"
	adminRealm  = "master"
	// realmAdminParts are the roles that realm-admin includes.
	realmAdminParts = `create-client impersonation query-realms query-users query-groups query-clients query-organizations
		view-realm view-users view-clients view-events view-identity-providers view-authorization view-organizations
		manage-realm manage-users manage-clients manage-events manage-identity-providers manage-authorization manage-organizations`
)

var adminClientRoles = strings.Fields("realm-admin " + realmAdminParts)

// isAdminRole reports whether a role is one of those that give rights in Keycloak's admin API.
func (m *Model) isAdminRole(role Role) bool {
	inMaster := m.File.Name == adminRealm
	if role.Client == "" {
		return inMaster && (role.Name == "admin" || role.Name == "create-realm")
	}
	return (role.Client == adminClient || inMaster && strings.HasSuffix(role.Client, "-realm")) && slices.Contains(adminClientRoles, role.Name)
}

// stripAdminRoles takes out of a simulated token the admin roles that only a mapper gave. Like
// Keycloak, it keeps one if the user holds any admin role of that name.
func (m *Model) stripAdminRoles(s *Subject) {
	holds := func(name string) bool {
		for role := range s.Held {
			if role.Name == name && m.isAdminRole(role) {
				return true
			}
		}
		return false
	}
	strip := func(client string, access any) {
		object, _ := access.(map[string]any)
		if roles, ok := object["roles"].([]any); ok {
			object["roles"] = slices.DeleteFunc(roles, func(item any) bool {
				name, _ := item.(string)
				return m.isAdminRole(Role{client, name}) && !holds(name)
			})
		}
	}
	strip("", s.Claims["realm_access"])
	clients, _ := s.Claims["resource_access"].(map[string]any)
	for client, access := range clients {
		strip(client, access)
	}
}
