package events

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

const (
	maxSecretFile = 64 << 10
	loginRetry    = time.Second
)

// An Account is the service account that reads the events.
type Account struct {
	ClientID string
	// The file is read for each login, so that the secret in it can be rotated.
	Secret, SecretFile string
}

// Validate names the setting that is missing or wrong.
func (a Account) Validate() error {
	switch {
	case a.ClientID == "":
		return fmt.Errorf("%s is not set; name the client whose service account reads the events", settings.ServiceClientID)
	case a.Secret == "" && a.SecretFile == "":
		return fmt.Errorf("%s is not set; give the secret of the client %q, whose service account reads the events", settings.ServiceClientSecret, a.ClientID)
	case a.Secret != "" && a.SecretFile != "":
		return fmt.Errorf("%s and %s are both set; keep one", settings.ServiceClientSecret, settings.ServiceSecretFile)
	}
	_, err := a.secret()
	return err
}

func (a Account) secret() (string, error) {
	if a.SecretFile == "" {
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

// ErrForbidden says that the service account lacks the role for a request.
var ErrForbidden = errors.New("the service account lacks a role")

// An API reads the admin API as the service account. It is safe for concurrent use.
type API struct {
	client *keycloak.Client
	tokens *login.Source
	// These are learned from the account's own token.
	skew, lifespan atomic.Int64
}

// NewAPI sends nothing.
func NewAPI(client *keycloak.Client, account Account) *API {
	a := &API{client: client}
	a.tokens = login.NewSource(func(ctx context.Context) (login.Token, error) {
		secret, err := account.secret()
		if err != nil {
			return login.Token{}, err
		}
		asked := time.Now()
		token, err := login.Do(ctx, client, login.Credentials{ClientID: account.ClientID, ClientSecret: secret})
		if _, refused := errors.AsType[*login.RefusedError](err); refused {
			return token, fmt.Errorf("the client %q cannot log in: %w; check %s, and that the client has service accounts on",
				account.ClientID, err, settings.ServiceClientSecret)
		} else if err == nil {
			a.readClock(token, asked, time.Now())
		}
		return token, err
	}, loginRetry)
	return a
}

// readClock learns Keycloak's time from a new token, because its replies have no Date header. The
// clocks are taken to agree unless the token proves otherwise.
func (a *API) readClock(token login.Token, asked, answered time.Time) {
	a.lifespan.Store(int64(time.Duration(token.ExpiresIn) * time.Second))
	payload, _ := claims.Unverified(token.AccessToken)
	issued, _ := payload.Time("iat")
	least, most := issued.Sub(answered), issued.Add(time.Second).Sub(asked)
	if issued.IsZero() || least <= 0 && most >= 0 {
		a.skew.Store(0)
	} else {
		a.skew.Store(int64(least+most) / 2)
	}
}

// Token returns the account's access token, and logs in if that is due.
func (a *API) Token(ctx context.Context) (string, error) { return a.tokens.Token(ctx) }

// stamp returns a local time as Keycloak would write it.
func (a *API) stamp(local time.Time) int64 {
	return local.Add(time.Duration(a.skew.Load())).UnixMilli()
}

// Get decodes the reply for a path within the realm, such as "/events". Its error wraps ErrForbidden
// for a 403, and httpx.ErrOutage if it may help to try again.
func (a *API) Get(ctx context.Context, path string, out any) (err error) {
	token, reply := "", keycloak.Reply{Status: http.StatusUnauthorized}
	for try := 0; try < 2 && reply.Status == http.StatusUnauthorized; try++ { // A revocation can hit our own token.
		if token, err = a.tokens.Replace(ctx, token); err != nil {
			return err
		}
		if reply, err = a.client.GetAdmin(ctx, token, path); err != nil {
			return err
		}
	}
	switch status := reply.Status; {
	case status == http.StatusOK && json.Unmarshal(reply.Body, out) == nil:
		return nil
	case status == http.StatusForbidden:
		return ErrForbidden
	case status == http.StatusUnauthorized:
		return fmt.Errorf("the admin API refuses the service account's new token; check the realm's not-before time, and %s", settings.KeycloakHost)
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		return httpx.Outage("Keycloak's admin API answered with status %d", status)
	}
	return fmt.Errorf("the answer (HTTP %d) is not that of Keycloak's admin API; check that %s serves /admin", reply.Status, settings.KeycloakURL)
}
