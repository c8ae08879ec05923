package umaauthz

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/fallback"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

// A realm is one issuer of tokens, with everything that takes those tokens at their word. A realm's
// admin can mint any claim, so none of this is shared between realms.
type realm struct {
	name   string           // of an OtherRealm; empty for the main one
	issuer string           // required of tokens and claims that the service vouches for; empty for any
	client *keycloak.Client // nil when there is no Keycloak to ask
	cfg    *Config

	prefixes map[string]bool // the names of all realms, in a main realm that has others

	keys *trust.Keyring

	admins           bootstrapAdmins
	fallback         *fallback.File
	crossTenantRoles []string

	engines *panel
	shadow  *engine   // nil without one
	feed    *follower // nil unless this is the main realm, and its changes are followed
}

func newRealm(name string, cfg *Config) (*realm, error) {
	r := &realm{
		name:             name,
		cfg:              cfg,
		issuer:           cfg.Issuer,
		admins:           newBootstrapAdmins(cfg.BootstrapAdminEmails, cfg.UnsafeBootstrapUnverifiedEmail),
		crossTenantRoles: slices.Clone(cfg.CrossTenantRoles),
	}
	keys := trust.Options{Timeout: cfg.Timeout, Issuer: cfg.Issuer, JWKSFile: cfg.JWKSFile, StateDir: cfg.StateDir, Logger: cfg.Logger}
	var err error
	if cfg.needsKeycloak() {
		if r.client, err = keycloak.New(cfg.keycloakOptions()); err != nil {
			return nil, err
		}
		keys.Fetch, keys.Realm = r.client.Keys, r.client.RealmURL()
		if name != "" {
			keys.Realm += "#" + cfg.Issuer // The Host header can lead one URL to several servers.
		}
	}
	r.keys, err = trust.NewKeyring(keys)
	return r, err
}

// start cannot fail, so a failed New leaves nothing running.
func (r *realm) start(life *lifetime) {
	r.fallback = fallback.Open(r.cfg.FallbackConfigPath, r.cfg.Logger, r.needKeys)
	life.work.Go(func() { r.fallback.Follow(life.ctx) })
	shadowNeedsClaims := r.shadow != nil && !r.shadow.info.VerifiesTokens
	if len(r.admins.emails) > 0 || r.engines.needsClaims || shadowNeedsClaims || r.cfg.usesTenants() {
		r.needKeys()
	}
	if r.feed != nil {
		r.feed.start(life)
	}
}

func (r *realm) needKeys() {
	if !r.cfg.UnsafeTrustTokens {
		r.keys.Start()
	}
}

// verify returns a trusted token's claims. It may wait for keys while ctx lasts.
func (r *realm) verify(ctx context.Context, token string) (sure claims.Set, err error) {
	if r.cfg.UnsafeTrustTokens {
		// The caller answers for the signature. A token can still have expired since.
		if sure, err = claims.Unverified(token); err == nil {
			err = cmp.Or(trust.CheckUse(sure, time.Now()), r.checkIssuer(sure))
		}
	} else {
		sure, err = r.keys.Verify(ctx, token)
	}
	if err != nil {
		return nil, err
	}
	if err := r.checkAudience(sure); err != nil {
		return nil, err
	}
	return sure, nil
}

func (r *realm) checkAudience(said claims.Set) error {
	if r.cfg.Audience == "" || slices.Contains(said.Strings("aud"), r.cfg.Audience) {
		return nil
	}
	return fmt.Errorf("the token's aud lacks %q (%s); give its client an audience mapper", r.cfg.Audience, settings.Audience)
}

func (r *realm) checkIssuer(vouched claims.Set) error {
	if issuer := vouched.String("iss"); r.issuer != "" && issuer != r.issuer {
		return fmt.Errorf("the issuer %.200q is neither %s nor in %s", issuer, settings.Issuer, settings.Issuers)
	}
	return nil
}

func (r *realm) close(ctx context.Context) {
	r.keys.Close(ctx)
	if r.client != nil {
		r.client.Close()
	}
	for _, m := range r.engines.members {
		m.close()
	}
	if r.shadow != nil {
		r.shadow.close()
	}
}
