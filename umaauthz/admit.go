package umaauthz

import (
	"context"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

var errClosed = errors.New("the Authorizer is closed")

// screen makes the refusals that hold even for a cached allow. It never waits.
func (a *Authorizer) screen(c *check, pair Pair) *Decision {
	if err := a.names.Check(pair.Resource, pair.Scope); err != nil {
		if pair.Scope == NoScope {
			err = a.checkWithoutScope(pair.Resource)
		}
		if err != nil {
			return refusal(ReasonResourceUnknown, err)
		}
	}
	engines := a.realms.main.engines
	covered := !engines.limited || engines.covers(pair.Resource)
	if c.malformed != nil || covered && c.apiKey.covers(pair) {
		return c.malformed
	}
	if err := a.locate(c); err != nil { // A bad token comes first, as in the contract.
		return refusal(ReasonInvalidToken, err)
	}
	if !covered {
		return refusal(ReasonNoCapability, fmt.Errorf("no engine covers %s; see %s", pair.Resource, settings.ProviderResources))
	}
	return refusal(ReasonNoCapability, fmt.Errorf("the API key has no scope that covers %s", pair))
}

func (a *Authorizer) checkWithoutScope(resource string) error {
	if m := a.realms.main.engines.find(func(m *member) bool { return !m.info.TakesNoScope && m.covers(resource) }); m != nil {
		return fmt.Errorf("the %s backend has no resources without scopes; name a scope", m.name)
	}
	return a.names.CheckResource(resource)
}

// admit decides whether the backend may be asked for this caller at all. No override follows its
// refusals. A cached allow needs no admit, because its key holds the caller and attributes that passed it,
// and an event that revokes the token drops it.
func (a *Authorizer) admit(ctx context.Context, c *check) *Decision {
	if err := a.locate(c); err != nil {
		return refusal(ReasonInvalidToken, err)
	}
	if !a.cache.Off() {
		c.cost.cache = CacheMiss
	}
	if !a.enter(c) {
		return refusal(ReasonPDPUnavailable, errClosed)
	}
	// Keycloak takes a token for any audience. The claim needs no verifying to refuse on it, and a
	// token that lies about it fails later, on its signature.
	if c.who.verified == nil && c.who.realm.cfg.Audience != "" {
		if err := c.who.realm.checkAudience(c.who.said().claims); err != nil {
			return refusal(ReasonInvalidToken, err)
		}
	}
	attributes, err := c.attributes.values()
	if err != nil {
		return refusal(ReasonResourceUnknown, err)
	}
	if refusal := c.who.realm.admitPush(c.who.token, attributes); refusal != nil {
		return refusal
	}
	tenant, err := objectTenant(attributes, a.requireTenant)
	if err != nil {
		return refusal(ReasonNoCapability, err)
	}
	// Keycloak verifies the token itself. Other engines, and the tenant rule, need us to.
	if tenant != "" || c.who.realm.engines.needsClaims {
		if refusal := a.demandVerified(ctx, c); refusal != nil {
			return refusal
		}
	}
	if ctx.Err() != nil {
		return new(gaveUp(ctx))
	}
	if refusal := a.admitFollowed(ctx, c); refusal != nil || tenant == "" {
		return refusal
	}
	if err := c.who.verified.mayEnter(tenant); err != nil {
		return refusal(ReasonNoCapability, err)
	}
	return nil
}

// demandVerified refuses a located caller whose token cannot be verified. It may wait for the keys.
func (a *Authorizer) demandVerified(ctx context.Context, c *check) *Decision {
	if c.who.verified != nil {
		return nil
	}
	c.who.realm.needKeys()
	switch _, err := a.verify(ctx, c); {
	case ctx.Err() != nil:
		return new(gaveUp(ctx))
	case errors.Is(err, trust.ErrNoKeys):
		return refusal(ReasonPDPUnavailable, err)
	case err != nil:
		return refusal(ReasonInvalidToken, err)
	}
	return nil
}
