package keycloak

import (
	"context"
	"errors"
	"slices"
)

// DecideWithoutScope allows a resource that is granted and has no scopes. Keycloak reads a bare name as
// "any scope", and can list an owned resource without the scopes that it has. So each listed resource
// is looked up with hasScopes.
func (c *Client) DecideWithoutScope(ctx context.Context, who Caller, resource string, hasScopes func(ctx context.Context, id string) (bool, error)) (Verdict, error) {
	list, err := c.grants(ctx, who, resource)
	if list.verdict != Allowed {
		return list.verdict, err
	}
	grants := slices.DeleteFunc(list.grants, func(g Grant) bool { return g.Name != resource && g.ID != resource })
	switch {
	case len(grants) == 0:
		return Denied, nil
	case slices.ContainsFunc(grants, func(g Grant) bool { return len(g.Scopes) > 0 }):
		return HasScopes, nil
	}
	for _, grant := range grants {
		switch scoped, err := hasScopes(ctx, grant.ID); {
		case err != nil: // This is no outage, because Keycloak has just answered.
			return Forbidden, errors.New("Keycloak grants the resource, but it is not known whether that has scopes: " + err.Error())
		case scoped:
			return HasScopes, nil
		}
	}
	return Allowed, nil
}
