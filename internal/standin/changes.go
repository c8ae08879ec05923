package standin

import (
	"net/http"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// Each change in this file takes effect before its event is stored. So, as in Keycloak, whoever has
// seen the event gets the new answer.

// Logout ends the token's session, with the other tokens that have its sid. A token without a session is
// revoked alone. Signatures stay good.
func (s *Server) Logout(token string) {
	sess, found := s.sessions.find(token)
	said := claims.Set(sess.Claims)
	switch {
	case !found:
	case said.Session() == "":
		s.revoke(token, said)
	default:
		s.sessions.end(said.Session())
		s.storeUserEvent(&event{Type: "LOGOUT", ClientID: said.String("azp"), UserID: said.String("sub"), SessionID: said.Session()})
	}
}

func (s *Server) revoke(token string, said claims.Set) {
	s.sessions.remove(token)
	s.storeUserEvent(&event{Type: "REVOKE_GRANT", ClientID: said.String("azp"), UserID: said.String("sub"), Details: eventDetails{said.String("jti")}})
}

// revocationEndpoint lets a client revoke one of its access tokens (RFC 7009).
func (s *Server) revocationEndpoint(r *http.Request) answer {
	client, token := clientOf(r, r.PostForm), r.PostForm.Get("token")
	if refused := s.checkClient(client); refused != nil {
		return *refused
	}
	sess, found := s.sessions.find(token)
	switch {
	case !r.PostForm.Has("token"):
		return *badRequest("invalid_request", "Token not provided")
	case !found:
		return *refusal(http.StatusOK, "invalid_token", "Invalid token")
	case sess.Claims["azp"] != client.ClientID:
		return *badRequest("invalid_request", "Unmatching clients")
	}
	s.revoke(token, sess.Claims)
	return answer{status: http.StatusOK}
}

// DisableUser refuses the logins and the tokens of the user with that Identity.Name.
func (s *Server) DisableUser(name string) {
	ids := s.sessions.userIDs(name)
	s.disabled.Store(name, ids)
	s.storeEnabled(ids, false)
}

// EnableUser undoes DisableUser. The user's earlier tokens work again.
func (s *Server) EnableUser(name string) {
	stored, _ := s.disabled.LoadAndDelete(name)
	ids, wasDisabled := stored.([]string)
	if !wasDisabled {
		ids = s.sessions.userIDs(name)
	}
	s.storeEnabled(ids, true)
}

func (s *Server) isDisabled(name string) bool {
	_, disabled := s.disabled.Load(name)
	return disabled
}

func (s *Server) storeEnabled(userIDs []string, enabled bool) {
	for _, id := range userIDs {
		s.storeAdminEvent("UPDATE", "USER", "users/"+id, map[string]bool{"enabled": enabled})
	}
}

// RoleRemoved stores the event of an admin who takes a realm role from the user. The caller has changed the Realm.
func (s *Server) RoleRemoved(name, role string, composite bool) {
	for _, id := range s.sessions.userIDs(name) {
		s.storeAdminEvent("DELETE", "REALM_ROLE_MAPPING", "users/"+id+"/role-mappings/realm", []map[string]any{
			{"id": stableID("role", role), "name": role, "composite": composite, "clientRole": false, "containerId": s.realmID()},
		})
	}
}

// PermissionEdited stores the event of an admin who edits a scope permission. The caller has changed the Realm.
func (s *Server) PermissionEdited(resourceServer, permission string) {
	id := stableID("permission", permission)
	path := "clients/" + stableID("client", resourceServer) + "/authz/resource-server/permission/scope/" + id
	s.storeAdminEvent("UPDATE", "AUTHORIZATION_POLICY", path, map[string]string{"id": id, "name": permission, "type": "scope"})
}
