package umaauthz

import (
	"context"
	"time"

	"github.com/umaauthz/rbac/internal/claims"
	"github.com/umaauthz/rbac/internal/fallback"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/trust"
)

// A realm is one issuer of tokens, with everything that takes those tokens at their word.
type realm struct {
	client      *keycloak.Client // nil when there is no Keycloak to ask
	keys        *trust.Keyring
	trustTokens bool
	admins      bootstrapAdmins
	fallback    *fallback.File
}

func newRealm(cfg *Config) (*realm, error) {
	r := &realm{
		trustTokens: cfg.UnsafeTrustTokens,
		admins:      newBootstrapAdmins(cfg.BootstrapAdminEmails, cfg.UnsafeBootstrapUnverifiedEmail),
	}
	keys := trust.Options{Timeout: cfg.Timeout, Issuer: cfg.Issuer, JWKSFile: cfg.JWKSFile, StateDir: cfg.StateDir, Logger: cfg.Logger}
	var err error
	if cfg.needsKeycloak() {
		if r.client, err = keycloak.New(cfg.keycloakOptions()); err != nil {
			return nil, err
		}
		keys.Fetch, keys.Realm = r.client.Keys, r.client.RealmURL()
	}
	r.keys, err = trust.NewKeyring(keys)
	return r, err
}

func (r *realm) start(cfg *Config, life *lifetime) {
	r.fallback = fallback.Open(cfg.FallbackConfigPath, cfg.Logger, r.needKeys)
	life.work.Go(func() { r.fallback.Follow(life.ctx) })
	if len(r.admins.emails) > 0 {
		r.needKeys()
	}
}

func (r *realm) needKeys() {
	if !r.trustTokens {
		r.keys.Start()
	}
}

// verify returns a trusted token's claims. It may wait for keys while ctx lasts.
func (r *realm) verify(ctx context.Context, token string) (claims.Set, error) {
	if r.trustTokens {
		return r.verifyNow(token)
	}
	return r.keys.Verify(ctx, token)
}

// verifyNow is verify with the keys at hand.
func (r *realm) verifyNow(token string) (claims.Set, error) {
	if !r.trustTokens {
		return r.keys.VerifyNow(token)
	}
	// The caller answers for the signature and the issuer. A token can still have expired since.
	said, err := claims.Unverified(token)
	if err != nil {
		return nil, err
	}
	if err := trust.CheckUse(said, time.Now()); err != nil {
		return nil, err
	}
	return said, nil
}

func (r *realm) close(ctx context.Context) {
	r.keys.Close(ctx)
	if r.client != nil {
		r.client.Close()
	}
}
