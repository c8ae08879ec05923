package keycloak

import (
	"context"
	"fmt"
	"net/http"
)

// GetResources fetches one page of a resource server's resources from the Protection API. The token
// must be that of the resource server's own service account.
func (c *Client) GetResources(ctx context.Context, token string, first, count int) (Reply, error) {
	path := fmt.Sprintf("/authz/protection/resource_set?deep=true&first=%d&max=%d", first, count)
	return c.send(ctx, http.MethodGet, c.realmURL+path, asBearer(token), nil, maxReply)
}
