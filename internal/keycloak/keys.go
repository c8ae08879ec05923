package keycloak

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"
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

// Probe gives an outage if Keycloak is down. It sends no token. It asks for the discovery document,
// and if that is late, also sends the token endpoint an empty form, since a proxy may treat the two
// differently. Any reply to that but a server error shows that decisions can be had.
func (c *Client) Probe(ctx context.Context) error {
	deadline, limited := ctx.Deadline()
	if !limited {
		return c.probeDiscovery(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var second sync.WaitGroup
	defer second.Wait()
	defer cancel(nil)
	errUp := errors.New("the token endpoint answered")
	second.Go(func() {
		defer func() { _ = recover() }() // The caller's own http.RoundTripper runs here.
		select {
		case <-time.After(time.Until(deadline) / 20):
			if reply, err := c.PostToken(ctx, "", nil); err == nil && reply.Status < http.StatusInternalServerError {
				cancel(errUp)
			}
		case <-ctx.Done():
		}
	})
	if err := c.probeDiscovery(ctx); !errors.Is(context.Cause(ctx), errUp) {
		return err
	}
	return nil
}

func (c *Client) probeDiscovery(ctx context.Context) error {
	reply, err := c.Get(ctx, DiscoveryPath)
	if err == nil && reply.Status != http.StatusOK {
		return StatusError(reply)
	}
	return err
}
