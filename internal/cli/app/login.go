package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

// loginTimeout is longer than the time-out of a check, because password hashing is slow on purpose.
const loginTimeout = 15 * time.Second

// NewLoginClient returns the client to pass to Login. It reaches Keycloak at the same address as
// the library does, so that its tokens have the issuer that a check expects. It sends nothing.
func NewLoginClient(getenv func(string) string) (*keycloak.Client, error) {
	env := settings.NewReader(getenv)
	timeout, _ := env.Seconds(settings.Timeout)
	opts := KeycloakOptions(env)
	opts.Timeout = cmp.Or(timeout, loginTimeout)
	client, err := keycloak.New(opts)
	if err = errors.Join(err, env.Err()); err != nil {
		return nil, err
	}
	return client, nil
}

// KeycloakOptions reads the settings that say where the realm is.
func KeycloakOptions(env *settings.Reader) keycloak.Options {
	return keycloak.Options{
		URL: env.Text(settings.KeycloakURL), Realm: env.Text(settings.Realm),
		Host: env.Text(settings.KeycloakHost), CAFile: env.Text(settings.CAFile),
	}
}

// DefaultClientID returns the client to log in through when the user names none.
func (a *App) DefaultClientID() string {
	env := settings.NewReader(a.Getenv)
	return cmp.Or(env.Text(settings.ClientID), env.Text(settings.ResourceServerID))
}

// Login calls login.Do, and adds the next step and an exit code to its error. The code is Failed
// if Keycloak refused the credentials, and NoAnswer otherwise.
func Login(ctx context.Context, realm *keycloak.Client, c login.Credentials) (login.Token, error) {
	token, err := login.Do(ctx, realm, c)
	if refused, ok := errors.AsType[*login.RefusedError](err); ok {
		return token, Failed.Errorf("login refused: %s (%s)", refusalAdvice(refused.Cause, c), refused.Answer)
	}
	if err != nil {
		return token, NoAnswer.Errorf("%w", err)
	}
	return token, nil
}

func refusalAdvice(cause login.Cause, c login.Credentials) string {
	client := fmt.Sprintf("client %q", c.ClientID)
	switch cause {
	case login.NoPasswordLogins:
		return client + ` takes no passwords; turn on its "Direct access grants", or name another with --client-id`
	case login.PublicClient:
		return client + " is public and has no service account; log in with --user, or name another with --client-id"
	case login.NoServiceAccount:
		return client + ` has no usable service account; turn on its "Service account roles", or log in with --user`
	case login.BrowserOnly:
		return client + " cannot log anyone in from a command line; name another with --client-id"
	case login.ActionPending:
		return fmt.Sprintf("user %q has a required action pending, such as a new password or a missing name or email; log in once in a browser", c.User)
	case login.UserDisabled:
		return fmt.Sprintf("user %q is disabled or locked out; ask the realm's admin to enable the account", c.User)
	case login.BadScope:
		return client + " does not offer that scope; check --scope against its client scopes"
	case login.BadClient:
		if c.ClientSecret == "" {
			return client + " is unknown, disabled or needs a secret; check --client-id, or give RBAC_CLIENT_SECRET or --client-secret-file"
		}
		return client + " is unknown or disabled, or its secret is wrong" + spaceNote(c.ClientSecret) + "; check --client-id and the client's Credentials tab"
	case login.BadPassword:
		return fmt.Sprintf("the name %q or its password is wrong%s; check both and KEYCLOAK_REALM. "+
			"A locked account, or one that needs a one-time code, gets the same answer", c.User, spaceNote(c.Password))
	default:
		return "Keycloak's log has the cause, as a LOGIN_ERROR event"
	}
}

func spaceNote(secret string) string {
	if secret == strings.TrimSpace(secret) {
		return ""
	}
	return " (the one given starts or ends with white space)"
}
