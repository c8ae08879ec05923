package umaauthztest

// Logout ends the token's session: the server refuses it, and the other tokens that have its sid
// claim. Signatures stay good. Each token from [Server.Token] or from a login has a session of its own,
// so the user's other tokens stay valid.
//
// It stores a LOGOUT event, or REVOKE_GRANT for a token without a session.
func (s *Server) Logout(token string) { s.server.Logout(token) }

// DisableUser makes the server refuse the logins and the tokens of the user with that Name, until
// [Server.EnableUser]. It stores the admin event of that edit.
func (s *Server) DisableUser(userName string) { s.server.DisableUser(userName) }

// EnableUser undoes [Server.DisableUser], so that the user's earlier tokens work again. It stores the
// admin event of that edit.
func (s *Server) EnableUser(userName string) { s.server.EnableUser(userName) }

// RemoveRole takes a realm role from the user with that Name, and stores the admin event of that. Later
// logins and [Server.TokenFor] give tokens without the role, while [Server.Token] gives the Roles that
// it is told to. A user of [WithRealmFile] must have the role directly, not through a group or another role.
//
// Like Keycloak, the server goes on accepting the earlier tokens. An Authorizer that follows events
// refuses those that carry the role.
func (s *Server) RemoveRole(userName, role string) {
	s.t.Helper()
	composite := false
	if added := s.table.RemoveRole(userName, role); !added && s.file != nil && s.file.HasUser(userName) {
		var err error
		if composite, err = s.file.RemoveRole(userName, role); err != nil {
			s.check(err)
			return
		}
	}
	s.server.RoleRemoved(userName, role, composite)
}

// editGrants makes a change of Grant or Revoke, and stores its event.
func (s *Server) editGrants(change func(string, ...string) error, userName string, pairs []string) {
	s.t.Helper()
	if err := change(userName, pairs...); err != nil {
		s.check(err)
		return
	}
	s.server.PermissionEdited(s.ResourceServerID, "grants of "+userName)
}
