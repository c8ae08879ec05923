package doctor

import (
	"context"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// examinePush pushes a claim for a token that is none. Keycloak looks at the client first, so a
// refusal of the token shows that the client may push.
func examinePush(ctx context.Context, s *setup, found Finding) []Finding {
	if !s.PushAttributes || !s.asksKeycloak() {
		return nil
	}
	account := s.account()
	secret, err := account.CurrentSecret()
	if err != nil {
		return nil // The check of the settings has said so.
	}
	if skipped, ok := checkPush.after(found); ok {
		return []Finding{skipped}
	}
	push := &keycloak.Push{ClientID: account.ClientID, Secret: secret, Claims: map[string][]string{"doctor": {"true"}}}
	if _, err := s.client.Decide(ctx, keycloak.Caller{Token: "none", Audience: s.ResourceServerID, Push: push}, "doctor", "probe"); err != nil {
		return []Finding{checkPush.failWith(err, "check "+settings.ServiceClientSecret)}
	}
	return []Finding{checkPush.pass("client %.100q may push attributes", account.ClientID)}
}
