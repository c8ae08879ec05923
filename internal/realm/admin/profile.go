package admin

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// These replace the type of a mapper whose attribute we cannot see. The evaluator treats the claim of
// an unknown mapper type as unknown, and quotes the type as the cause.
const (
	hiddenType    = "user attribute hidden from admins by the user profile"
	defaultedType = "user attribute whose default in the user profile hides the stored value"
)

// readProfile undoes what the user profile does to the admin API's replies. Mappers read stored values,
// but the replies hide some attributes and fill in the defaults of others.
func (r *reader) readProfile(ctx context.Context) error {
	var profile struct {
		UnmanagedAttributePolicy string
		Attributes               []struct {
			Name         string
			DefaultValue *string
			Permissions  struct{ View, Edit []string }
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
	r.doubtClaims(hiddenType, hidden)
	for _, a := range profile.Attributes {
		switch {
		case a.DefaultValue == nil || hidden(a.Name):
		case r.canSearch(a.Name, *a.DefaultValue):
			if err := r.dropDefault(ctx, a.Name, *a.DefaultValue); err != nil {
				return err
			}
		default:
			r.doubtClaims(defaultedType, func(name string) bool { return name == a.Name })
		}
	}
	return nil
}

// plainText matches what Keycloak's search syntax and every database take as it is.
var plainText = lazy.Regexp(`\A[\w.@/-][\w.@/ -]{0,254}\z`)

// canSearch reports whether a search is sure to find all users who have the value stored.
func (r *reader) canSearch(name, value string) bool {
	fields := []string{"username", "email", "firstName", "lastName", "emailVerified", "enabled"} // the search treats these apart
	return !r.federated && plainText().MatchString(name) && plainText().MatchString(value) &&
		!slices.Contains(fields, name) && !strings.HasPrefix(name, "keycloak.")
}

// dropDefault takes an attribute from the users who show its default, but do not have it stored.
func (r *reader) dropDefault(ctx context.Context, name, value string) error {
	query := url.Values{"briefRepresentation": {"true"}, "exact": {"true"}, "q": {`"` + name + `":"` + value + `"`}}
	if r.opts.User != "" { // nobody else is evaluated
		query.Set("username", r.opts.User)
	}
	found, err := list(ctx, r.api, viewUsers, "/users?"+query.Encode(), user.id)
	if err != nil {
		return err
	}
	stored := map[string]bool{}
	for _, u := range found {
		stored[u.ID] = true
	}
	for _, u := range r.realm.Users {
		// A service account's reply is not filled in.
		if !stored[u.ID] && u.ServiceAccountClientID == "" && slices.Equal(u.Attributes[name], []string{value}) {
			delete(u.Attributes, name)
		}
	}
	return nil
}

// doubtClaims marks as unknown the claims that are made from some attributes.
func (r *reader) doubtClaims(cause string, unseen func(attribute string) bool) {
	for _, client := range r.realm.Clients {
		doubtMappers(client.ProtocolMappers, cause, unseen)
	}
	for _, scope := range r.realm.ClientScopes {
		doubtMappers(scope.ProtocolMappers, cause, unseen)
	}
}

func doubtMappers(mappers []export.Mapper, cause string, hidden func(string) bool) {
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
		mappers[i].Type = cause
		for _, key := range []string{"access.token.claim", "lightweight.claim"} {
			if m.Config[key] == "" {
				m.Config[key] = "false" // an unknown type would count as always on
			}
		}
	}
}
