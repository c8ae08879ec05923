package umaauthz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
)

// Authenticate is Check for a request that needs a valid token and no permission. It ignores the
// request's pair, and its audit event has the pair "_token#verify".
//
// The token is verified in process, and no engine is asked. So a logout is noticed only with Config.Sync.
func (a *Authorizer) Authenticate(ctx context.Context, req Request) (d Decision) {
	if !a.made() {
		return notMade
	}
	var c check
	a.begin(&c, &req)
	defer a.finish(&c)
	ctx = orBackground(ctx)
	refusal := a.authenticate(ctx, &c)
	if refusal == nil {
		refusal = a.admit(ctx, &c) // for the tenant
	}
	switch c.cost = (cost{}); {
	case refusal != nil:
		d = *refusal
	case c.apiKey != nil && len(c.apiKey.Scopes) == 0:
		d = refuse(ReasonNoCapability, "the API key has no scopes")
	default:
		d = Decision{Allowed: true, Reason: ReasonOK, Source: SourceLocal, Caller: c.who.verified.caller}
	}
	a.record(ctx, &c, Pair(names.TokenOnly), &d)
	return d
}

// An Identity is what a valid token says of its holder.
type Identity struct {
	Caller
	Client  string    // the azp claim: the client that the token was issued to
	Expires time.Time // zero if the token does not say
}

// Identify says who holds the request's token, if Authenticate would find it valid. It makes no audit
// event, so it suits a stream that asks again and again. Its error may wrap ErrInvalidToken.
func (a *Authorizer) Identify(ctx context.Context, req Request) (Identity, error) {
	if !a.made() {
		return Identity{}, errClosed
	}
	var c check
	a.begin(&c, &req)
	if refusal := a.authenticate(orBackground(ctx), &c); refusal != nil {
		return Identity{}, refusal.asError(req.Token)
	}
	sure := c.who.verified
	expires, _ := sure.claims.Time("exp")
	return Identity{sure.caller, sure.claims.String("azp"), expires}, nil
}

// authenticate returns nil if the caller is verified, and not known to be revoked.
func (a *Authorizer) authenticate(ctx context.Context, c *check) *Decision {
	if err := a.locate(c); err != nil {
		return refusal(ReasonInvalidToken, err)
	}
	if a.life.over() {
		return refusal(ReasonPDPUnavailable, errClosed)
	}
	if refusal := cmp.Or(c.malformed, a.demandVerified(ctx, c)); refusal != nil {
		return refusal
	}
	if f := c.who.realm.feed; f != nil {
		f.await(ctx, c.start.Add(a.timeout/2))
	}
	return c.who.revoked(false)
}

// demandAudience applies Request.Audience. As with Config.Audience, a token that lies about its
// audience fails later, on its signature.
func (a *Authorizer) demandAudience(c *check, audience string) *Decision {
	if err := a.locate(c); err != nil {
		return refusal(ReasonInvalidToken, err)
	}
	if c.who.realm.cfg.Audience != "" {
		return nil
	}
	said := c.who.said().claims
	switch {
	case slices.Contains(said.Strings("aud"), audience):
		return nil
	case said == nil:
		return refusal(ReasonInvalidToken, errors.New("the token is not a JWT"))
	}
	return refusal(ReasonInvalidToken, fmt.Errorf("the token's aud lacks %.300q, and is %.200q; correct that address, or give the token's client an audience mapper",
		audience, strings.Join(said.Strings("aud"), " ")))
}
