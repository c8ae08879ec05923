package events

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// A loss is the roles that an event took away.
type loss struct {
	names []string
	// unknown says that others may have gone with them: parts of a composite, or roles of a parent group.
	unknown bool
}

// lost makes the tokens that carry a lost role refresh: a user's, or with "" everybody's.
func (e *adminEvent) lost(user string, l loss) (changes []feed.Change) {
	for _, name := range l.names {
		changes = append(changes, feed.Revocation(feed.RoleLost, user, name, e.Time))
	}
	if l.unknown {
		rest := feed.Revocation(feed.UnknownRoleLost, user, "", e.Time)
		if len(l.names) > 0 {
			// A token from around the event is judged by the named roles alone, so that a refreshed one passes.
			rest.Until = e.Time - time.Second.Milliseconds()
		}
		changes = append(changes, rest)
	}
	return changes
}

// removedRoles reads an event whose representation lists roles. The list echoes the request, which
// need hold only ids or names, so its "composite" is false unless the admin sent the whole role.
func (t *translator) removedRoles(ctx context.Context, e *adminEvent) (l loss) {
	var roles []role
	if json.Unmarshal([]byte(e.Representation), &roles) != nil {
		return loss{unknown: true}
	}
	for _, r := range roles {
		if names, err := t.directory.expand(ctx, r.ID); err == nil {
			l.names = append(l.names, names...)
			continue
		}
		if r.Name != "" {
			l.names = append(l.names, r.Name)
		}
		l.unknown = l.unknown || r.Name == "" || r.Composite || r.ContainerID == ""
	}
	return l
}

func (t *translator) mappingChanges(ctx context.Context, e *adminEvent) []feed.Change {
	user := e.under("users")
	// Even a new role can take an allow away, under a negative policy that fetches roles.
	changes := e.rulesChanged()
	if user != "" {
		changes = []feed.Change{e.change(feed.UserInDoubt, user)}
	}
	if e.OperationType == "CREATE" {
		return changes
	}
	return append(changes, e.lost(user, t.removedRoles(ctx, e))...)
}

func (t *translator) membershipChanges(ctx context.Context, e *adminEvent) []feed.Change {
	user := e.under("users")
	changes := []feed.Change{e.change(feed.UserInDoubt, user)}
	if e.OperationType == "CREATE" || user == "" {
		return changes
	}
	var group struct {
		Name, Path  string
		RealmRoles  []string
		ClientRoles map[string][]string
	}
	_ = json.Unmarshal([]byte(e.Representation), &group) // Without it, the loss is unknown.
	l := loss{names: slices.Concat(append(slices.Collect(maps.Values(group.ClientRoles)), group.RealmRoles)...)}
	if inherited, err := t.directory.rolesOfGroup(ctx, e.path[len(e.path)-1]); err == nil && group.Name != "" {
		l.names = append(l.names, inherited...)
	} else {
		l.unknown = len(l.names) > 0 || group.Path != "/"+group.Name
	}
	if group.Name != "" { // A groups claim holds one of these.
		changes = append(changes, e.lost(user, loss{names: []string{group.Name, group.Path}})...)
	}
	return append(changes, e.lost(user, l)...)
}

func (t *translator) roleChanges(ctx context.Context, e *adminEvent) []feed.Change {
	changes := e.rulesChanged()
	switch {
	case e.is("CREATE", "roles/*"), e.is("CREATE", "clients/*/roles/*"):
		return nil
	case e.OperationType != "DELETE":
		return changes
	case e.thing.Name != "": // The event does not say whether the deleted role had parts.
		return append(changes, e.lost("", loss{names: []string{e.thing.Name}, unknown: true})...)
	}
	// Either parts left a composite, or a role was deleted and the event does not name it.
	return append(changes, e.lost("", t.removedRoles(ctx, e))...)
}

func groupChanges(e *adminEvent) []feed.Change {
	switch {
	case e.OperationType == "CREATE", e.under("default-groups") != "":
		return nil
	case e.is("UPDATE", "groups/*"):
		return e.rulesChanged()
	}
	// The group was deleted or moved, and nothing says any more which roles it gave.
	return append(e.rulesChanged(), e.lost("", loss{unknown: true})...)
}
