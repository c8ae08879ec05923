package checkcmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/doctor"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
)

func nextStep(a *app.App, req umaauthz.Request, d umaauthz.Decision) string {
	switch {
	case d.Allowed:
		return ""
	case d.Reason == umaauthz.ReasonNoCapability:
		return afterDenial(a.ProviderOf(d.Detail), req, d)
	case d.Reason == umaauthz.ReasonInvalidToken:
		return afterBadCaller(a.Asks(app.Keycloak), req, d)
	case d.Reason == umaauthz.ReasonResourceUnknown && strings.HasPrefix(d.Detail, "the attribute"):
		return "correct the attributes (--attr) as the detail says"
	case d.Reason == umaauthz.ReasonResourceUnknown:
		return "correct the name; a pair looks like admin_ui#view or agent:my-agent#invoke"
	case d.Outage:
		return a.OutageAdvice(d.Detail)
	}
	return "correct what the detail names, then try again; 'rbacctl doctor' checks the whole set-up"
}

func afterDenial(provider string, req umaauthz.Request, d umaauthz.Decision) string {
	if req.APIKey != nil && !names.AnyMatches(req.APIKey.Scopes, req.Resource, req.Scope) {
		return "use a key with a scope that covers the pair (--key-scopes); no policy can widen a key"
	}
	// A denial by the tenant rule has no reason code of its own, so we recognise it by its detail.
	if d.Source == umaauthz.SourceLocal && (strings.HasPrefix(d.Detail, "the object belongs to") || strings.Contains(d.Detail, "attribute "+umaauthz.AttributeTenant)) {
		return "give the object's tenant with --attr " + umaauthz.AttributeTenant + "=NAME, as a caller of that tenant; no policy reaches across tenants"
	}
	if strings.HasPrefix(d.Detail, "no engine covers") {
		return "check the resource's spelling, or add it to " + settings.ProviderResources
	}
	if req.Scope == umaauthz.NoScope && strings.Contains(d.Detail, "name the scope") {
		return "ask for RESOURCE#SCOPE, without --no-scope"
	}
	return "check the pair's spelling, then " + whereToLook(provider)
}

func whereToLook(provider string) string {
	const logInAgain = "; a new role needs a new token"
	switch provider {
	case app.Keycloak, "realm":
		return "which policy grants it, with 'rbacctl realm explain'" + logInAgain
	case "opa":
		return "the rule at " + settings.OPAEndpoint + " (OPA's decision log shows the input)" + logInAgain
	case "openfga":
		return "the model and the tuples in OpenFGA; 'rbacctl who-can --provider openfga' lists who has it"
	case "authzen":
		return "the policy of the server at " + settings.AuthZENURL + logInAgain
	case "roles":
		return "which role has it in " + settings.RolesFile + logInAgain
	}
	return "which policy grants it"
}

func afterBadCaller(needsToken bool, req umaauthz.Request, d umaauthz.Decision) string {
	said, _ := claims.Unverified(req.Token) // An unreadable token has no claims.
	switch {
	case req.Claims != nil && needsToken:
		return "give a token in place of --claims-file, or choose another engine with " + settings.Provider
	case req.Claims != nil:
		return "correct what the detail names in the claims file"
	case strings.Contains(req.Token, "\n"):
		return "the token runs over several lines; give it alone and on one line, or Keycloak's reply with nothing around it"
	case len(req.Token) > claims.MaxTokenBytes:
		return doctor.FewerClaims
	case said.String("typ") == "DPoP":
		return doctor.WithoutDPoP
	case strings.Contains(d.Detail, keycloak.ExchangeFault):
		return "change the token exchange as the detail says, then log in again; another token of this kind would end the new session too"
	case said != nil && strings.Contains(d.Detail, settings.Audience):
		return "use a token that was issued for this service: add an audience mapper to its client and log in again, or correct " + settings.Audience
	}
	return "get a fresh access token with 'rbacctl token', from the same KEYCLOAK_URL and realm; if that is refused too, 'rbacctl doctor' says why"
}

// noteUnsentAttributes keeps a user from taking Keycloak's answer for one about the attributes.
func noteUnsentAttributes(a *app.App, req umaauthz.Request, pushed bool) {
	if len(req.Attributes) > 0 && !pushed && a.Provider() == app.Keycloak {
		fmt.Fprintf(a.Stderr, "rbacctl: note: attributes were not sent to Keycloak; only %s counts, which rbacctl checks itself. Set %s=true to send them.\n",
			umaauthz.AttributeTenant, settings.PushAttributes)
	}
}

// noteUnreadEvents says that an allow was given without the feed. The command usually ends before the
// library would warn of that.
func noteUnreadEvents(a *app.App, sync *umaauthz.SyncStatus, decisions []umaauthz.Decision) {
	if sync != nil && sync.State != string(feed.Live) && slices.ContainsFunc(decisions, func(d umaauthz.Decision) bool { return d.Allowed }) {
		fmt.Fprintf(a.Stderr, "rbacctl: note: the feed of %s is %s, so a service that follows it may refuse this token: %s\n", settings.Sync, sync.State, a.Safe(sync.Problem))
	}
}
