package admin

import (
	"context"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// hiddenType replaces the type of a mapper whose attribute we cannot see. The evaluator treats the
// claim of an unknown mapper type as unknown, and quotes the type as the cause.
const hiddenType = "user attribute hidden from admins by the user profile"

// doubtHiddenAttributes marks as unknown the claims whose attributes the admin API hides. They must
// not count as absent, because tokens still carry them.
func (r *reader) doubtHiddenAttributes(ctx context.Context) error {
	var profile struct {
		UnmanagedAttributePolicy string
		Attributes               []struct {
			Name        string
			Permissions struct{ View, Edit []string }
		}
	}
	if err := r.get(ctx, viewRealm, "/users/profile", &profile); err != nil {
		return err
	}
	declared := map[string]bool{}
	for _, a := range profile.Attributes {
		declared[a.Name] = slices.Contains(slices.Concat(a.Permissions.View, a.Permissions.Edit), "admin")
	}
	declared["username"] = true
	hidden := func(name string) bool {
		shown, ok := declared[name]
		return !shown && (ok || !slices.Contains([]string{"ENABLED", "ADMIN_VIEW", "ADMIN_EDIT"}, profile.UnmanagedAttributePolicy))
	}
	for _, client := range r.realm.Clients {
		doubtMappers(client.ProtocolMappers, hidden)
	}
	for _, scope := range r.realm.ClientScopes {
		doubtMappers(scope.ProtocolMappers, hidden)
	}
	return nil
}

func doubtMappers(mappers []export.Mapper, hidden func(string) bool) {
	for i, m := range mappers {
		name := m.Config["user.attribute"]
		switch {
		case m.Config == nil:
			continue
		case m.Type == eval.AttributeMapper && hidden(name):
		case m.Type == eval.PropertyMapper && slices.Contains([]string{"email", "firstName", "lastName"}, name) && hidden(name):
		case m.Type == "oidc-full-name-mapper" && (hidden("firstName") || hidden("lastName")):
			m.Config["claim.name"] = "name"
		default:
			continue
		}
		mappers[i].Type = hiddenType
		for _, key := range []string{"access.token.claim", "lightweight.claim"} {
			if m.Config[key] == "" {
				m.Config[key] = "false" // an unknown type would count as always on
			}
		}
	}
}
