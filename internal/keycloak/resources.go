package keycloak

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
)

// GetResource fetches one resource from the Protection API.
func (c *Client) GetResource(ctx context.Context, token, id string) (Reply, error) {
	return c.send(ctx, http.MethodGet, c.realmURL+"/authz/protection/resource_set/"+url.PathEscape(id), asBearer(token), nil, maxReply)
}

// GetResources fetches one page of a resource server's resources from the Protection API. The token
// must be that of the resource server's own service account.
func (c *Client) GetResources(ctx context.Context, token string, first, count int) (Reply, error) {
	path := fmt.Sprintf("/authz/protection/resource_set?deep=true&first=%d&max=%d", first, count)
	return c.send(ctx, http.MethodGet, c.realmURL+path, asBearer(token), nil, maxReply)
}
