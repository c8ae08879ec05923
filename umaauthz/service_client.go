package umaauthz

import (
	"cmp"
	"context"
	"fmt"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

func (c *Config) serviceAccount() login.Account {
	return login.Account{ClientID: cmp.Or(c.ServiceClientID, c.ResourceServerID), Secret: c.ServiceClientSecret, SecretFile: c.ServiceClientSecretFile}
}

// account is the service's own client in this realm. The main realm's secret never goes to another.
func (r *realm) account() (login.Account, error) {
	if r.name != "" && r.cfg.ServiceClientSecretFile == "" {
		return login.Account{}, fmt.Errorf("the service has no secret for the realm %q; set its OtherRealm.ServiceClientSecretFile", r.name)
	}
	return r.cfg.serviceAccount(), nil
}

// scopeLookup asks the Protection API, which shows each client only its own resources. It logs in when
// a check without a scope first needs it.
func (r *realm) scopeLookup() func(ctx context.Context, id string) (bool, error) {
	account, err := r.account()
	if err == nil && account.ClientID != r.cfg.ResourceServerID {
		err = fmt.Errorf("only the resource server can look that up; unset %s, and give the secret of %q", settings.ServiceClientID, r.cfg.ResourceServerID)
	}
	if err != nil {
		return func(context.Context, string) (bool, error) { return false, err }
	}
	return protection.New(r.client, account).HasScopes
}

// pushes reports whether these attributes go to Keycloak. Without any, the contract's request is sent.
func (r *realm) pushes(attributes map[string]any) bool {
	return r.cfg.PushAttributes && len(attributes) > 0
}

func (r *realm) push(attributes map[string]any) (*keycloak.Push, error) {
	account, err := r.account()
	if err != nil {
		return nil, err
	}
	push := &keycloak.Push{ClientID: account.ClientID}
	if push.Secret, err = account.CurrentSecret(); err != nil {
		return nil, err
	}
	push.Claims, err = keycloak.PushedClaims(attributes)
	return push, err
}

// admitPush refuses what Keycloak cannot take. As the backend's error, it would let an override follow.
func (r *realm) admitPush(token string, attributes map[string]any) *Decision {
	if !r.pushes(attributes) || !r.cfg.KeycloakDecides() {
		return nil
	}
	if err := keycloak.CheckSubject(token); err != nil {
		return refusal(ReasonInvalidToken, err)
	}
	if _, err := keycloak.PushedClaims(attributes); err != nil {
		return refusal(ReasonResourceUnknown, err)
	}
	return nil
}
