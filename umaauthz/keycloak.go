package umaauthz

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

// keycloakBackend is the default Backend: Keycloak's authorization services.
type keycloakBackend struct {
	realm        *realm
	audience     string
	rules        names.Rules
	confirmation names.Confirmation
	hasScopes    func(ctx context.Context, id string) (bool, error)
}

func newKeycloakBackend(r *realm, cfg *Config) Backend {
	return &keycloakBackend{
		realm: r, audience: cfg.ResourceServerID,
		rules: cfg.nameRules(), confirmation: names.ConfirmationOf(cfg.ExactScopes, cfg.UnsafeSkipScopeConfirmation),
		hasScopes: r.scopeLookup(),
	}
}

func (b *keycloakBackend) Probe(ctx context.Context) error { return b.realm.client.Probe(ctx) }

func (b *keycloakBackend) Describe() BackendInfo {
	return BackendInfo{Name: string(SourceKeycloak), VerifiesTokens: true, TakesNoScope: true, IgnoresAttributes: !b.realm.cfg.PushAttributes}
}

func (b *keycloakBackend) Decide(ctx context.Context, q Query) (Answer, error) {
	verdict, err := b.decide(ctx, &q)
	if err != nil {
		return Answer{}, err
	}
	b.notice(verdict, q.Token)
	return b.answer(verdict, q.pair(), readOnce(q.Token)), nil
}

func (b *keycloakBackend) decide(ctx context.Context, q *Query) (keycloak.Verdict, error) {
	client := b.realm.client
	switch who, err := b.caller(q); {
	case err != nil:
		return keycloak.Forbidden, err
	case q.Scope == NoScope:
		return client.DecideWithoutScope(ctx, who, q.Resource, b.hasScopes)
	case b.confirmation == names.ConfirmByList:
		return client.DecideExactly(ctx, who, q.Resource, q.Scope)
	case b.rules.Unconfirmed(q.Resource, b.confirmation):
		return client.Decide(ctx, who, q.Resource, q.Scope)
	default:
		return client.DecideAndConfirm(ctx, who, q.Resource, q.Scope)
	}
}

func (b *keycloakBackend) caller(q *Query) (who keycloak.Caller, err error) {
	who = keycloak.Caller{Token: q.Token, Audience: b.audience}
	if b.realm.pushes(q.Attributes) {
		who.Push, err = b.realm.push(q.Attributes)
	}
	return who, err
}

func (b *keycloakBackend) DecideAll(ctx context.Context, q Query, pairs []Pair) ([]Result, error) {
	who, err := b.caller(&q)
	if err != nil {
		return nil, err
	}
	verdicts, err := b.realm.client.DecideAll(ctx, who, names.ConvertPairs[names.Pair](pairs))
	if err != nil && len(verdicts) == 0 {
		return nil, err
	}
	b.notice(verdicts[names.Pair(pairs[0])], q.Token)
	results, said := make([]Result, len(pairs)), readOnce(q.Token)
	for i, pair := range pairs {
		q.Resource, q.Scope = pair.Resource, pair.Scope
		result := &results[i]
		if verdict, decided := verdicts[names.Pair(pair)]; decided {
			result.Answer = b.answer(verdict, pair, said)
		} else if result.Err = err; err == nil {
			result.Answer, result.Err = b.Decide(ctx, q)
			// Keycloak has replied to the batch, so running out of time now is no outage.
			if result.Err != nil && ctx.Err() != nil {
				result.Err = keycloak.ErrBatchTooLong
			} else if result.Err != nil {
				result.Err = askedAlone{result.Err}
			}
		}
	}
	return results, nil
}

func (b *keycloakBackend) Permissions(ctx context.Context, q Query) (granted []Pair, truncated bool, err error) {
	who, err := b.caller(&q)
	if err != nil {
		return nil, false, err
	}
	grants, verdict, err := b.realm.client.Permissions(ctx, who)
	switch {
	case err != nil:
		return nil, false, err
	case verdict == keycloak.TokenRejected:
		return nil, false, fmt.Errorf("%w: %s", ErrInvalidToken, b.answer(verdict, Pair{}, readOnce(q.Token)).Detail)
	case verdict != keycloak.Allowed && verdict != keycloak.Denied:
		return nil, false, errors.New(b.answer(verdict, Pair{}, readOnce(q.Token)).Detail)
	}
	for _, grant := range grants {
		if len(grant.Scopes) == 0 {
			granted = append(granted, Pair{Resource: grant.Name})
		}
		for _, scope := range grant.Scopes {
			granted = append(granted, Pair{Resource: grant.Name, Scope: scope})
		}
	}
	return granted, false, nil
}

func (b *keycloakBackend) notice(verdict keycloak.Verdict, token string) {
	if verdict >= keycloak.Denied {
		b.realm.keys.Notice(token)
	}
}

// readOnce decodes a token's claims when a denial first needs them. They are nil if it is no JWT.
func readOnce(token string) func() claims.Set {
	return sync.OnceValue(func() claims.Set {
		said, _ := claims.Unverified(token)
		return said
	})
}

func (b *keycloakBackend) answer(verdict keycloak.Verdict, pair Pair, said func() claims.Set) Answer {
	denied := func(format string, args ...any) Answer {
		return Answer{Token: TokenAccepted, Detail: fmt.Sprintf(format, args...)}
	}
	switch verdict {
	case keycloak.Allowed:
		return Answer{Allowed: true, Token: TokenAccepted}
	case keycloak.Denied:
		return Answer{Token: TokenAccepted, Detail: notGranted(pair, said())}
	case keycloak.HasScopes:
		return denied("the resource %q has scopes, so it cannot be asked without one; name the scope that the action needs", pair.Resource)
	case keycloak.UnknownResource:
		if pair.Scope == NoScope {
			return denied("the realm lacks the name: client %s has no resource %q", b.audience, pair.Resource)
		}
		return denied("the realm lacks the name: client %s has no resource %q with the scope %q", b.audience, pair.Resource, pair.Scope)
	case keycloak.UnknownScope:
		return denied("the realm lacks the name: client %s has no scope %q", b.audience, pair.Scope)
	case keycloak.TokenRejected:
		return Answer{Token: TokenRejected, Detail: "Keycloak rejected the token: " + b.whyRejected(said())}
	}
	return Answer{Detail: "the request was forbidden without a cause, perhaps by a proxy before Keycloak"}
}

// notGranted is the detail of a denial. It points at the commonest reason for a realm that denies
// everything to everyone.
func notGranted(pair Pair, said claims.Set) string {
	hint := ""
	if said != nil && said["realm_access"] == nil {
		hint = ", which has no realm_access claim: its user has no role, or its client lacks the realm roles mapper"
	}
	if pair.Scope == NoScope {
		hint += "; a resource that has scopes is denied too when it is asked without one"
	}
	return "no policy grants " + pair.String() + " to this token" + hint
}

// whyRejected works out what Keycloak does not say: it has one answer for every bad token.
func (b *keycloakBackend) whyRejected(said claims.Set) string {
	if said == nil {
		return "it is not a JWT"
	}
	if err := trust.CheckUse(said, time.Now()); err != nil {
		return err.Error()
	}
	const otherwise = "its session may have ended, or it was revoked or changed; log in again"
	theirs, ours, known := said.String("iss"), b.realm.keys.PublishedIssuer(), true
	if ours == "" {
		ours, known = b.realm.client.LikelyIssuer(), false
	}
	if keycloak.EndsSession(said) && (theirs == ours || !known) {
		return keycloak.ExchangeFault + "; " + keycloak.ExchangeRemedy
	}
	if theirs == "" || theirs == ours {
		return otherwise
	}
	mismatch := fmt.Sprintf("its issuer is %.200q and ours is %q; get the token from ours, or check %s and set %s to its issuer's host",
		theirs, ours, settings.Realm, settings.KeycloakHost)
	if known {
		return mismatch
	}
	return mismatch + " (if Keycloak has a fixed hostname, " + otherwise + ")"
}
