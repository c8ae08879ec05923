package events

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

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
func NewAPI(client *keycloak.Client, account login.Account) *API {
	a := &API{client: client}
	a.tokens = login.NewSource(func(ctx context.Context) (login.Token, error) {
		asked := time.Now()
		token, err := account.Login(ctx, client)
		if err == nil {
			a.readClock(token, asked, time.Now())
		}
		return token, err
	}, login.AccountRetry)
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
func (a *API) Get(ctx context.Context, path string, out any) error {
	var reply keycloak.Reply
	err := a.tokens.Use(ctx, func(token string) (refused bool, err error) {
		reply, err = a.client.GetAdmin(ctx, token, path)
		return err == nil && reply.Status == http.StatusUnauthorized, err // A revocation can hit our own token.
	})
	if err != nil {
		return err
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
