package keycloak

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// ServiceTokens gives the resource server's own token, and another in place of one that was refused.
type ServiceTokens interface {
	Replace(ctx context.Context, refused string) (string, error)
}

// DecideWithoutScope allows a resource that is granted and has no scopes. Keycloak reads a bare name as
// "any scope", and can list an owned resource without the scopes that it has. So each listed resource
// is looked up with the service's own token.
func (c *Client) DecideWithoutScope(ctx context.Context, who Caller, resource string, service ServiceTokens) (Verdict, error) {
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
		switch scoped, err := c.hasScopes(ctx, service, grant.ID); {
		case err != nil: // This is no outage, because Keycloak has just answered.
			return Forbidden, errors.New("Keycloak grants the resource, but it is not known whether that has scopes: " + err.Error())
		case scoped:
			return HasScopes, nil
		}
	}
	return Allowed, nil
}

func (c *Client) hasScopes(ctx context.Context, service ServiceTokens, id string) (_ bool, err error) {
	token, reply := "", Reply{}
	for range 2 { // A revocation can hit our own token.
		if token, err = service.Replace(ctx, token); err != nil {
			return false, err
		}
		request := c.gocloak.GetRequest(ctx).SetAuthToken(token)
		if reply, err = c.send(request, http.MethodGet, c.realmURL+"/authz/protection/resource_set/"+url.PathEscape(id), maxReply); err != nil {
			return false, err
		}
		if readObject(reply.Body)["error"] != "invalid_bearer_token" {
			break
		}
	}
	found := readObject(reply.Body)
	scopes, stated := found["resource_scopes"].([]any)
	switch {
	case reply.Status == http.StatusOK && stated && found["_id"] == id:
		return len(scopes) > 0, nil
	case found["error"] == "not_supported":
		return false, errors.New(`the Protection API is off; turn on "Remote resource management" in the client's authorization settings`)
	case reply.Status == http.StatusForbidden:
		return false, fmt.Errorf("the Protection API refuses the service account; %s must be the resource server's own, and its service account needs the client's role uma_protection",
			settings.ServiceClientSecret)
	}
	return false, fmt.Errorf("the Protection API did not return the resource (HTTP %d)", reply.Status)
}
