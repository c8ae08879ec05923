package lint

import (
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// checkDirectory reports the users, roles and scope mappings for which Keycloak would refuse the file.
// What a server has exported cannot have these mistakes, and master has clients that no file shows.
func (l *linter) checkDirectory() {
	if l.File.Exported || l.File.Lacks.Clients || l.File.Name == "master" {
		return
	}
	l.checkEmails()
	l.checkUndeclaredRoles()
	for _, client := range slices.Sorted(maps.Keys(l.declaredRoles())) {
		l.needClient("roles.client", client)
	}
	for i, user := range l.File.Users {
		if user.ServiceAccountClientID != "" {
			l.needClient(placeOfUser(&l.File.Users[i])+".serviceAccountClientId", user.ServiceAccountClientID)
		}
	}
	l.checkMappings("scopeMappings", l.File.ScopeMappings)
	for _, client := range slices.Sorted(maps.Keys(l.File.ClientScopeMappings)) {
		l.checkMappings("clientScopeMappings", l.File.ClientScopeMappings[client])
	}
}

func (l *linter) refuse(r refusal) { l.add("import-refused", Error, r.place(), r.sentence(), r.fix) }

func placeOfUser(user *export.User) string { return "users[" + eval.Quote(user.Username) + "]" }

func (l *linter) declaredRoles() map[string][]export.Role {
	if l.File.Roles == nil {
		return nil
	}
	return l.File.Roles.Client
}

func (l *linter) needClient(path, id string) {
	if id != "" && l.Client(id) == nil {
		l.refuse(refusal{path: path, message: "there is no client " + eval.Quote(id), fix: "define it, or correct the name"})
	}
}

func (l *linter) checkMappings(path string, mappings []export.ScopeMapping) {
	for _, m := range mappings {
		l.needClient(path, m.Client)
		if m.Client == "" && m.ClientScope != "" && l.ClientScope(m.ClientScope) == nil {
			l.refuse(refusal{path: path, message: "there is no client scope " + eval.Quote(m.ClientScope), fix: "define it, or correct the name"})
		}
	}
}

func (l *linter) checkEmails() {
	var owners grouping[string, *export.User]
	for i, user := range l.File.Users {
		if user.Email != "" && !l.File.DuplicateEmailsAllowed {
			owners.add(strings.ToLower(user.Email), &l.File.Users[i])
		}
	}
	for _, users := range owners.all {
		if len(users) > 1 {
			l.refuse(refusal{
				path: placeOfUser(users[1]) + ".email", message: "user " + eval.Quote(users[0].Username) + " has the same address", more: len(users) - 2,
				fix: "change one, or set duplicateEmailsAllowed",
			})
		}
	}
}

// checkUndeclaredRoles reports a client role that only users name. An import creates it for the first
// user, does not find it for the second, and fails on the duplicate.
func (l *linter) checkUndeclaredRoles() {
	var holders grouping[eval.Role, *export.User]
	for i := range l.File.Users {
		for _, role := range eval.DirectRoles(&l.File.Users[i]) {
			if role.Client != "" && l.Client(role.Client) != nil {
				holders.add(role, &l.File.Users[i])
			}
		}
	}
	if holders.keys == nil {
		return
	}
	withoutUsers := *l.File
	withoutUsers.Users = nil
	early, err := eval.Compile(&withoutUsers, eval.Options{Client: l.Server.ClientID, Lenient: true})
	if err != nil {
		l.skip("roles that only users name: %v", err)
		return
	}
	early.Roles[eval.Role{Client: "account", Name: "delete-account"}] = nil // Keycloak creates this one too
	for role, users := range holders.all {
		if _, exists := early.Roles[role]; !exists && len(users) > 1 {
			l.refuse(refusal{
				path: placeOfUser(users[1]) + ".clientRoles", message: "the " + role.Describe() + " is given more than once, and never declared",
				fix: "declare it under roles.client, or correct the name",
			})
		}
	}
}
