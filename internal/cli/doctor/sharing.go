package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// judgeSharing looks for owned and user-managed resources, on which Keycloak's "true" may cover
// another scope than the one asked.
func (z *authorization) judgeSharing(ctx context.Context, audience Finding) Finding {
	s := z.setup
	mode, rules := names.ConfirmationOf(s.ExactScopes, s.UnsafeSkipScopeConfirmation), s.nameRules()
	switch {
	case s.firstBad(settings.ExactScopes, settings.NameRules) != "":
		return checkSharing.skip("the %s check failed", checkSettings)
	case mode == names.ConfirmByList:
		return checkSharing.pass("%s is true, so every allow rests on the granted scopes", settings.ExactScopes)
	case mode == names.ConfirmAllows && rules == names.Keycloak:
		return checkSharing.pass("every allow is confirmed by a second request; %s=true is as safe and needs only one", settings.ExactScopes)
	case audience.Status == Fail, z.realm.found.Status != Pass, s.ResourceServerID == "":
		skipped, _ := checkSharing.after(audience)
		return skipped
	}
	isUnconfirmed := func(name string) bool { return rules.Unconfirmed(name, mode) }
	shared, objects, err := z.listShared(ctx, isUnconfirmed)
	unconfirmed := slices.DeleteFunc(slices.Clone(shared), func(name string) bool { return !isUnconfirmed(name) })
	switch {
	case len(unconfirmed) > 0:
		return checkSharing.fail("allows go unconfirmed on the owned or user-managed %.800s: whoever holds one scope there may be allowed the others", list(unconfirmed)).
			fix("set %s=true, which is safe and costs one request", settings.ExactScopes)
	case err != nil:
		return checkSharing.skip("cannot tell whether an owned or user-managed resource needs %s=true, as 'rbacctl realm lint' can: %v", settings.ExactScopes, err)
	case len(shared) > 0:
		return checkSharing.pass("allows on the owned or user-managed %.800s are confirmed by a second request; %s=true is as safe and needs only one", list(shared), settings.ExactScopes)
	case objects > 0:
		return checkSharing.pass("allows on objects, of which there are %d, are confirmed by a second request; %s=true is as safe and needs only one", objects, settings.ExactScopes)
	}
	return checkSharing.pass("no resource is owned by a user or user-managed")
}

// listShared names the owned and user-managed resources, but only counts the objects whose allows are
// confirmed. With an error, it returns those that it had found by then.
func (z *authorization) listShared(ctx context.Context, unconfirmed func(name string) bool) (shared []string, objects int, _ error) {
	const pageSize = 100
	ctx, cancel := context.WithTimeout(ctx, z.setup.Timeout)
	defer cancel()
	token, err := z.protectionToken(ctx)
	if err != nil {
		return nil, 0, err
	}
	for first := 0; ; first += pageSize {
		var page []protection.Resource
		switch reply := answerOf(z.setup.client.GetResources(ctx, token, first, pageSize)); {
		case reply.err != nil && ctx.Err() != nil:
			return shared, objects, fmt.Errorf("only %d resources were read within %s", first, settings.Timeout)
		case reply.err != nil:
			return shared, objects, reply.err
		case reply.says("Remote management is disabled"):
			return shared, objects, errors.New(`the client has "Remote resource management" off, so Keycloak does not list its resources`)
		case reply.Status != http.StatusOK || json.Unmarshal(reply.Body, &page) != nil:
			return shared, objects, fmt.Errorf("the Protection API gave no list of resources (status %d)", reply.Status)
		}
		for _, r := range page {
			if r.ObjectOwner() != "" && !unconfirmed(r.Name) {
				objects++
			} else if r.OwnerManagedAccess || r.Owner.Name != z.setup.ResourceServerID {
				shared = append(shared, r.Name)
			}
		}
		if len(page) < pageSize {
			return shared, objects, nil
		}
	}
}

// protectionToken returns a token of the resource server itself, since Keycloak shows no user who owns what.
func (z *authorization) protectionToken(ctx context.Context) (string, error) {
	s, said := z.setup, z.token.claims
	id := s.ResourceServerID
	if said.String("azp") == id && slices.Contains(texts(said.Lookup("resource_access", id, "roles")), "uma_protection") {
		return z.token.raw, nil
	}
	service := s.account()
	if service.ClientID == id && service.Validate() == nil {
		token, err := service.Login(ctx, s.client)
		return token.AccessToken, err
	}
	// The secret belongs to the client that RBAC_CLIENT_ID names, and goes to no other.
	if s.clientSecret == "" || cmp.Or(s.env.Text(settings.ClientID), id) != id {
		return "", fmt.Errorf("only client %.100q may list the resources, so give its own token, or its secret in %s or %s",
			id, settings.ServiceClientSecret, settings.ClientSecret)
	}
	token, err := login.Do(ctx, s.client, login.Credentials{ClientID: id, ClientSecret: s.clientSecret})
	if err != nil {
		return "", fmt.Errorf("the login with %s failed: %w", settings.ClientSecret, err)
	}
	return token.AccessToken, nil
}
