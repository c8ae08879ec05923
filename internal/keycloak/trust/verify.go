// Package trust decides whether a token may be taken at its word: a bearer access token, in date,
// from our issuer, and signed by one of the realm's published keys.
package trust

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// ErrNoKeys says that a token may well be good, and that we lack the keys to tell.
var ErrNoKeys = errors.New("the realm's signing keys are not at hand to verify the token; set " +
	settings.StateDir + " to keep them over a restart, or " + settings.JWKSFile + " with " + settings.Issuer)

var errUnknownKey = errors.New("the token is not signed by a key that the realm publishes")

// Only public-key algorithms: with HMAC, a published key would be a shared secret. The claims are
// ours to check, in keyFor.
var parser = jwt.NewParser(jwt.WithStrictDecoding(), jwt.WithJSONNumber(), jwt.WithoutClaimsValidation(),
	jwt.WithValidMethods([]string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}))

var errSignature = errors.New("the token's signature is wrong")

// Verify returns a trusted token's claims. If the token's key is missing it waits for a fetch,
// while ctx lasts.
func (k *Keyring) Verify(ctx context.Context, token string) (claims.Set, error) {
	verified, err := k.VerifyNow(token)
	if !errors.Is(err, ErrNoKeys) && !errors.Is(err, errUnknownKey) {
		return verified, err
	}
	if ctx.Err() == nil {
		if fetched := k.demandFetch(); fetched != nil {
			select {
			case <-fetched:
			case <-ctx.Done():
			}
		}
		verified, err = k.VerifyNow(token)
	}
	if errors.Is(err, ErrNoKeys) && k.opts.Fetch == nil {
		return nil, fmt.Errorf("%s is not set, so %w", settings.KeycloakURL, err)
	}
	if failure := k.State().LastError; errors.Is(err, ErrNoKeys) && failure != "" {
		return nil, fmt.Errorf("%w (fetching them failed: %s)", err, failure)
	}
	if errors.Is(err, errUnknownKey) && k.State().LastError != "" {
		return nil, ErrNoKeys // The realm may have a newer key than we could fetch.
	}
	return verified, err
}

// VerifyNow is Verify with the keys at hand.
func (k *Keyring) VerifyNow(token string) (claims.Set, error) {
	refusal := errors.New("the token is not a JWT signed with a public-key algorithm")
	payload := jwt.MapClaims{}
	_, err := parser.ParseWithClaims(token, payload, func(unverified *jwt.Token) (any, error) {
		key, err := k.keyFor(unverified.Header, claims.Set(payload))
		refusal = cmp.Or(err, errSignature)
		return key, err
	})
	if err != nil {
		return nil, refusal
	}
	return claims.Set(payload), nil
}

// keyFor returns the key that must have signed a token. It checks the claims first, so that an
// expired or wrong kind of token is not reported as a lack of keys.
func (k *Keyring) keyFor(header, payload claims.Set) (crypto.PublicKey, error) {
	now := time.Now()
	if _, dated := payload.Time("exp"); !dated || payload["typ"] == nil {
		return nil, errors.New("the token lacks the exp or typ claim of an access token")
	}
	if err := CheckUse(payload, now); err != nil {
		return nil, err
	}
	key, issuer, err := k.find(header.String("kid"), now)
	switch {
	case issuer != "" && payload.String("iss") != issuer:
		return nil, fmt.Errorf("the token's issuer is %.200q and ours is %q; check %s, %s and %s",
			payload.String("iss"), issuer, settings.KeycloakURL, settings.KeycloakHost, settings.Issuer)
	case err != nil:
		return nil, err
	case header["crit"] != nil, key.Algorithm != "" && key.Algorithm != header.String("alg"):
		return nil, errSignature
	}
	return key.Key, nil
}

// CheckUse refuses claims that say they are out of date, or are not those of a bearer access token.
func CheckUse(payload claims.Set, now time.Time) error {
	if kind, stated := payload["typ"]; stated && kind != "Bearer" {
		return fmt.Errorf("the token's type is %.20q, not Bearer; send the access token", payload.String("typ"))
	}
	if _, bound := payload["cnf"]; bound {
		return errors.New("the token is bound to its sender (cnf), which cannot be checked here")
	}
	if expires, ok := payload.Time("exp"); ok && !now.Before(expires) {
		return fmt.Errorf("the token expired at %s; get a new one", expires.UTC().Format(time.RFC3339))
	}
	if starts, ok := payload.Time("nbf"); ok && (starts.IsZero() || now.Before(starts)) {
		return errors.New("the token is not valid yet; check the clocks")
	}
	return nil
}

// Notice fetches the keys again when a token names one that we lack, so that a rotation is followed
// before an outage makes that impossible. It returns the end of that fetch, or nil.
func (k *Keyring) Notice(token string) (fetched <-chan struct{}) {
	if !k.isStarted() {
		return nil
	}
	id := claims.KeyID(token)
	if _, _, err := k.find(id, time.Now()); err == nil || id == "" {
		return nil
	}
	return k.demandFetch()
}

// find returns a key with the issuer that it signs for. Without the key it still names the issuer, if known.
func (k *Keyring) find(id string, now time.Time) (key *jose.JSONWebKey, issuer string, err error) {
	issuer, err = k.opts.Issuer, ErrNoKeys
	for _, set := range *k.sets.Load() {
		if !set.usable(now) {
			continue
		}
		issuer, err = cmp.Or(k.opts.Issuer, set.issuer), errUnknownKey
		for i := range set.keys {
			if set.keys[i].KeyID == id {
				return &set.keys[i], issuer, nil
			}
		}
	}
	return nil, issuer, err
}
