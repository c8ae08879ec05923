package login

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/keycloak"
)

const maxSecretFile = 64 << 10

// AccountRetry is how long an Account's failed login is remembered.
const AccountRetry = time.Second

// An Account is the service's own client. It reads events, pushes attributes and manages objects.
type Account struct {
	ClientID string
	// The file is read for each use, so that the secret in it can be rotated.
	Secret, SecretFile string
}

// Validate names the setting that is missing or wrong.
func (a Account) Validate() error {
	_, err := a.CurrentSecret()
	return err
}

// CurrentSecret returns the secret, or the error of Validate.
func (a Account) CurrentSecret() (string, error) {
	switch {
	case a.ClientID == "":
		return "", fmt.Errorf("%s is not set; name the service's own client", settings.ServiceClientID)
	case a.Secret == "" && a.SecretFile == "":
		return "", fmt.Errorf("%s is not set; give the secret of the client %q", settings.ServiceClientSecret, a.ClientID)
	case a.Secret != "" && a.SecretFile != "":
		return "", fmt.Errorf("%s and %s are both set; keep one", settings.ServiceClientSecret, settings.ServiceSecretFile)
	case a.SecretFile == "":
		return a.Secret, nil
	}
	text, err := textfile.ReadSecret(a.SecretFile, maxSecretFile)
	if err != nil {
		return "", fmt.Errorf("%s: %w", settings.ServiceSecretFile, err)
	}
	secret := strings.TrimSpace(string(text))
	if secret == "" || strings.Contains(secret, "\n") {
		return "", fmt.Errorf("%s: the file must hold the secret alone, on one line", settings.ServiceSecretFile)
	}
	return secret, nil
}

// Login gets one token for the client's service account.
func (a Account) Login(ctx context.Context, realm *keycloak.Client) (Token, error) {
	secret, err := a.CurrentSecret()
	if err != nil {
		return Token{}, err
	}
	token, err := Do(ctx, realm, Credentials{ClientID: a.ClientID, ClientSecret: secret})
	if _, refused := errors.AsType[*RefusedError](err); refused {
		return token, fmt.Errorf("the client %q cannot log in: %w; check %s, and that the client has service accounts on",
			a.ClientID, err, settings.ServiceClientSecret)
	}
	return token, err
}

// Tokens returns a Source of the service account's tokens. It sends nothing.
func (a Account) Tokens(realm *keycloak.Client) *Source {
	return NewSource(func(ctx context.Context) (Token, error) { return a.Login(ctx, realm) }, AccountRetry)
}
