package keycloak

import (
	"context"
	"net/http"
)

// The realm's public documents.
const (
	DiscoveryPath = "/.well-known/openid-configuration"
	KeysPath      = "/protocol/openid-connect/certs"
)

// Keys returns the realm's issuer and its key set. The keys come from our own URL, not from the
// published jwks_uri, which is often a public address that a cluster cannot reach.
func (c *Client) Keys(ctx context.Context) (issuer string, jwks []byte, err error) {
	discovery, err := c.Get(ctx, DiscoveryPath)
	if err != nil {
		return "", nil, err
	}
	issuer, _ = readObject(discovery.Body)["issuer"].(string)
	if discovery.Status != http.StatusOK || issuer == "" {
		return "", nil, StatusError(discovery)
	}
	keys, err := c.Get(ctx, KeysPath)
	if err != nil {
		return "", nil, err
	}
	if keys.Status != http.StatusOK {
		return "", nil, StatusError(keys)
	}
	return issuer, keys.Body, nil
}

// Probe asks for a public document, with no token. It gives an outage if Keycloak is down.
func (c *Client) Probe(ctx context.Context) error {
	reply, err := c.Get(ctx, DiscoveryPath)
	if err == nil && reply.Status != http.StatusOK {
		return StatusError(reply)
	}
	return err
}
