package integration_test

import "net/http"

// unusualSignals are the changes whose events say little, and the tokens that say little of their user.
func unusualSignals() [][]signal {
	removeRole := func(s *scene) { s.admin("DELETE /users/USER/role-mappings/realm", s.role("reader")) }
	first := []signal{
		{name: "default-group", through: "group", want: cached,
			prepare: func(s *scene) { s.admin("PUT /default-groups/"+s.group(""), nil) },
			do:      func(s *scene) { s.admin("DELETE /default-groups/"+s.group(""), nil) }},
		{name: "console", do: func(s *scene) { s.unassign("users/USER") }, want: malformed},
		{name: "no-sub", prepare: (*scene).dropSub, do: removeRole, want: malformed},
		{name: "mapped-sub", prepare: (*scene).mapSub, do: func(s *scene) { s.admin("POST /users/USER/logout", nil) }, want: rejected, unsure: true},
		{name: "client-switched", aged: true, want: malformed, wide: true,
			do: func(s *scene) { s.editClient(s.name, "enabled", false) }, then: func(s *scene) {
				s.admin("PUT /clients/CLIENT", `{"enabled": true}`) // Only an account with view-clients can tell which client that is.
				s.settle()
				expect(s.T, s.ask(s.local), granted)
			}},
		{name: "console-group", through: "group", do: func(s *scene) { s.unassign("groups/" + s.group("")) }, want: malformed, wide: true},
	}
	second := []signal{
		{name: "client-deleted", through: "nothing", prepare: (*scene).giveStaff, want: malformed, wide: true, do: func(s *scene) {
			s.admin("DELETE /clients/"+s.id("/clients?clientId=staff"), nil)
		}},
		{name: "role-overwritten", through: "nothing", prepare: (*scene).giveStaff, want: malformed, wide: true, do: func(s *scene) {
			s.admin("POST /partialImport", `{"ifResourceExists": "OVERWRITE", "roles": {"client": {"staff": [{"name": "member"}]}}}`)
		}},
		{name: "hidden-composite", through: "composite", aged: true, want: malformed, wide: true,
			prepare: func(s *scene) {
				s.editClient(s.name, "fullScopeAllowed", false)
				s.admin("POST /clients/CLIENT/scope-mappings/realm", s.role("reader"))
			},
			do: func(s *scene) { s.admin("DELETE /roles/"+s.name, nil) }},
	}
	return [][]signal{first, second}
}

// unassign takes the role "reader" away as the admin console does.
func (s *scene) unassign(from string) {
	s.admin("POST /ui-ext/role-mapping-delete/"+from, []object{{"roleId": s.role("reader")[0]["id"], "roleName": "reader"}})
}

func (s *scene) dropSub() {
	var scopes []struct{ ID, Name string }
	s.realm.Admin(s, http.MethodGet, s.expand("/clients/CLIENT/default-client-scopes"), nil, &scopes)
	for _, scope := range scopes {
		if scope.Name == "basic" {
			s.admin("DELETE /clients/CLIENT/default-client-scopes/"+scope.ID, nil)
		}
	}
}

func (s *scene) mapSub() {
	s.dropSub()
	s.admin("POST /clients/CLIENT/protocol-mappers/models", `{"name": "sub", "protocol": "openid-connect", "protocolMapper": "oidc-usermodel-property-mapper",
		"config": {"user.attribute": "username", "claim.name": "sub", "access.token.claim": "true", "jsonType.label": "String"}}`)
}

// giveStaff gives the user the role "reader" through a role of a new client, "staff".
func (s *scene) giveStaff() {
	s.admin("POST /clients", `{"clientId": "staff"}`)
	client := "/clients/" + s.id("/clients?clientId=staff")
	s.admin("POST "+client+"/roles", `{"name": "member"}`)
	s.admin("POST "+client+"/roles/member/composites", s.role("reader"))
	var role object
	s.realm.Admin(s, http.MethodGet, client+"/roles/member", nil, &role)
	s.admin("POST /users/USER/role-mappings"+client, []object{role})
}
