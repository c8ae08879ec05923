package events

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// harmlessResources bear only on logins and on tokens that are yet to be issued.
var harmlessResources = strings.Fields(`AUTHENTICATOR_CONFIG AUTH_EXECUTION AUTH_EXECUTION_FLOW AUTH_FLOW CLIENT_INITIAL_ACCESS_MODEL
	CLIENT_SCOPE_CLIENT_MAPPING CLIENT_SCOPE_MAPPING CLUSTER_NODE IDENTITY_PROVIDER_MAPPER PROTOCOL_MAPPER REALM_SCOPE_MAPPING REQUIRED_ACTION
	REQUIRED_ACTION_CONFIG USER_LOGIN_FAILURE USER_PROFILE`)

// A thing holds the fields that we read of any event's representation. On an update Keycloak echoes
// the request, so any may be missing. All are if the realm stores no details.
type thing struct {
	Name, ClientID string
	Enabled        *bool
	NotBefore      *int64
}

// An adminEvent has its path cut into segments.
type adminEvent struct {
	*event
	path  []string
	thing thing
}

// is reports whether the event has this operation and path, in which "*" stands for any one segment.
func (e *adminEvent) is(operation, path string) bool {
	return e.OperationType == operation &&
		slices.EqualFunc(strings.Split(path, "/"), e.path, func(want, got string) bool { return want == "*" || want == got })
}

// under returns the id in a path such as "users/ID/...", or "" for another collection.
func (e *adminEvent) under(collection string) string {
	if len(e.path) < 2 || e.path[0] != collection {
		return ""
	}
	return e.path[1]
}

func (e *adminEvent) rulesChanged() []feed.Change {
	return []feed.Change{e.change(feed.RulesChanged, "")}
}

// A translator turns admin events into changes.
type translator struct {
	resourceServer string
	directory      *directory
}

func (t *translator) ofAdmin(ctx context.Context, raw *event) []feed.Change {
	// The console takes roles away through an endpoint of its own, whose events do not list them.
	e := &adminEvent{event: raw, path: strings.Split(strings.TrimPrefix(raw.ResourcePath, "ui-ext/role-mapping-delete/"), "/")}
	_ = json.Unmarshal([]byte(e.Representation), &e.thing) // What cannot be read counts as not stated.
	if e.Error != "" {
		return e.doubt()
	}
	switch e.ResourceType {
	case "USER":
		return userChanges(e)
	case "USER_SESSION":
		return []feed.Change{e.revocation(feed.SessionEnded, e.under("sessions"), "")}
	case "REALM":
		return realmChanges(e)
	case "CLIENT":
		return t.clientChanges(ctx, e)
	case "REALM_ROLE_MAPPING", "CLIENT_ROLE_MAPPING":
		return t.mappingChanges(ctx, e)
	case "GROUP_MEMBERSHIP":
		return t.membershipChanges(ctx, e)
	case "REALM_ROLE", "CLIENT_ROLE":
		return t.roleChanges(ctx, e)
	case "GROUP":
		return groupChanges(e)
	case "AUTHORIZATION_RESOURCE":
		return resourceChanges(e)
	case "AUTHORIZATION_POLICY", "AUTHORIZATION_SCOPE", "AUTHORIZATION_RESOURCE_SERVER", "CLIENT_SCOPE":
		return e.rulesChanged()
	}
	if slices.Contains(harmlessResources, e.ResourceType) {
		return nil
	}
	return e.doubt()
}

func userChanges(e *adminEvent) []feed.Change {
	user := e.under("users")
	switch {
	case e.is("CREATE", "users/*"):
		return nil
	case e.is("DELETE", "users/*"):
		return []feed.Change{e.revocation(feed.UserDisabled, user, "")}
	case e.is("UPDATE", "users/*") && e.thing.Enabled != nil:
		return []feed.Change{e.switched(feed.UserDisabled, user)}
	case e.is("UPDATE", "users/*") && e.Representation == "":
		// The edit may have enabled the user, so this lifts the revocation and leaves the answer to Keycloak.
		return []feed.Change{e.change(feed.UserDisabled, user)}
	case e.is("ACTION", "users/*/logout"):
		return []feed.Change{e.revocation(feed.LoggedOut, user, "")}
	case len(e.path) > 3 && e.path[2] == "consents":
		return []feed.Change{e.revocation(feed.OfflineRevoked, user, strings.Join(e.path[3:], "/")), e.change(feed.UserInDoubt, user)}
	}
	return []feed.Change{e.change(feed.UserInDoubt, user)}
}

// switched revokes what the event disabled, or lifts that for what it enabled.
func (e *adminEvent) switched(kind feed.Kind, who string) feed.Change {
	if *e.thing.Enabled {
		return e.change(kind, who)
	}
	return e.revocation(kind, who, "")
}

// notBefore refuses the tokens whose iat is smaller than the event's notBefore.
func (e *adminEvent) notBefore(client string) []feed.Change {
	if e.thing.NotBefore == nil {
		return nil
	}
	return []feed.Change{{Kind: feed.NotBefore, Who: client, At: e.Time, Until: max(*e.thing.NotBefore*1000-1, 0)}}
}

func realmChanges(e *adminEvent) []feed.Change {
	switch {
	case e.is("ACTION", "push-revocation"):
		return nil
	case e.is("ACTION", "logout-all"):
		return []feed.Change{feed.Revocation(feed.LoggedOut, "", "", e.Time)}
	case e.is("UPDATE", ""):
		return append(e.doubt(), e.notBefore("")...)
	// A partial import has replaced a client, a role or a group, and the new one has no members.
	case e.OperationType == "UPDATE" && e.thing.ClientID != "":
		return append(e.doubt(), e.lost("", loss{names: []string{e.thing.ClientID}})...)
	case e.OperationType == "UPDATE" && e.thing.Name != "" && e.under("users") == "":
		return append(e.doubt(), e.lost("", loss{names: []string{e.thing.Name}, unknown: true})...)
	}
	return e.doubt()
}

func (t *translator) clientChanges(ctx context.Context, e *adminEvent) (changes []feed.Change) {
	if e.is("UPDATE", "clients/*") && e.Representation != "" && e.thing.ClientID == "" {
		var current thing
		_ = t.directory.look(ctx, "/clients/", e.under("clients"), "", &current) // Without it, everything is in doubt.
		e.thing.ClientID = current.ClientID
	}
	client := e.thing.ClientID
	switch {
	case e.is("CREATE", "clients/*"), e.is("ACTION", "clients/*/client-secret"), e.is("ACTION", "clients/*/push-revocation"):
		return nil
	case client == "":
		return e.doubt()
	case e.is("DELETE", "clients/*"): // Its roles go too.
		return append(e.doubt(), e.revocation(feed.ClientDisabled, client, ""), feed.Revocation(feed.RoleLost, "", client, e.Time))
	case !e.is("UPDATE", "clients/*"):
		return e.doubt()
	case client == t.resourceServer:
		changes = e.doubt()
	default:
		changes = []feed.Change{e.change(feed.ClientEdited, client)}
	}
	if e.thing.Enabled != nil {
		changes = append(changes, e.switched(feed.ClientDisabled, client))
	}
	return append(changes, e.notBefore(client)...)
}

// resourceChanges keeps to one resource where it can, because applications create, share and delete
// objects all day. It never does for an update, which may have renamed the resource or taken a scope
// out of permissions.
func resourceChanges(e *adminEvent) []feed.Change {
	var r protection.Resource
	if json.Unmarshal([]byte(e.Representation), &r) != nil || r.Name == "" || e.OperationType != "CREATE" && e.OperationType != "DELETE" {
		return e.rulesChanged()
	}
	name, id, isSignal := r.Signals()
	if !isSignal {
		name, id = r.Name, e.path[len(e.path)-1]
		// Users' resources inherit from the server's resources of their type. An object's type is not theirs.
		server := cmp.Or(e.under("clients"), e.AuthDetails.ClientID)
		isObject := r.ObjectOwner() != "" && r.KnownVersion()
		if e.OperationType == "DELETE" && r.Type != "" && cmp.Or(r.Owner.ID, server) == server && !isObject {
			return e.rulesChanged()
		}
	}
	return []feed.Change{e.change(feed.ResourceChanged, name), e.change(feed.ResourceChanged, id)}
}
