package export

import "github.com/umaauthz/rbac/internal/keycloak/protection"

// IsObject reports whether package objects made the resource: an object, or the short-lived signal that
// one has changed. Such a resource is a service's data, and no part of the rules.
func (r *Resource) IsObject() bool {
	stored := protection.Resource{Type: r.Type, OwnerManagedAccess: bool(r.OwnerManagedAccess), Attributes: r.Attributes}
	return stored.ObjectOwner() != "" || r.Type == protection.SignalType
}
