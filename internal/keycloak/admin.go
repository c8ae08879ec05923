package keycloak

import (
	"context"
	"net/http"
)

const maxAdminReply = 64 << 20

// GetAdmin fetches a path of the realm's admin API, such as "/events".
func (c *Client) GetAdmin(ctx context.Context, token, path string) (Reply, error) {
	return c.send(ctx, http.MethodGet, c.adminURL+path, asBearer(token), nil, maxAdminReply)
}
