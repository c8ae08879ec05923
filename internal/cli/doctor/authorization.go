package doctor

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// authorization holds all the checks that need Keycloak's authorization services.
type authorization struct {
	setup *setup
	realm *realm
	token token

	client    clientState // of the audience
	lowerCase bool        // the audience exists in lower case
	// madeUp is the answer for a pair that no realm has, which tests the token and the audience
	// without running a policy. anything is the answer to whether the token has any permission at
	// all.
	madeUp, anything decision
}

type decision struct {
	answer
	verdict keycloak.Verdict
	decided bool
}

func askAuthorization(ctx context.Context, s *setup, r *realm, t token) *authorization {
	z := &authorization{setup: s, realm: r, token: t}
	if r.found.Status != Pass || s.ResourceServerID == "" {
		return z
	}
	jobs := []func(){func() {
		z.client = lookUpClient(ctx, s.client, s.ResourceServerID)
		if lower := strings.ToLower(s.ResourceServerID); z.client.unusable() && lower != s.ResourceServerID {
			z.lowerCase = lookUpClient(ctx, s.client, lower) == clientConfidential
		}
	}}
	// Asking for a decision with some exchanged tokens would log their user out, and doctor changes nothing.
	if t.claims != nil && !keycloak.EndsSession(t.claims) {
		jobs = append(jobs,
			func() { z.madeUp = askKeycloak(ctx, s, t, madeUpName+"#"+madeUpName) },
			func() { z.anything = askKeycloak(ctx, s, t) })
	}
	together(jobs...)
	return z
}

func askKeycloak(ctx context.Context, s *setup, t token, permission ...string) decision {
	d := decision{answer: answerOf(s.client.PostToken(ctx, t.raw, url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "response_mode": {"decision"},
		"audience": {s.ResourceServerID}, "permission": permission,
	}))}
	if d.err == nil {
		verdict, err := keycloak.ReadDecision(d.Reply)
		d.verdict, d.decided = verdict, err == nil
	}
	return d
}

// audienceServes reports whether Keycloak got as far as the audience's resources.
func (d decision) audienceServes() bool { return d.decided && d.verdict >= keycloak.Denied }

// audienceRefused reports whether Keycloak refused the audience. If so, the token is good, because
// Keycloak checks the token first.
func (d decision) audienceRefused() bool {
	return d.Status == http.StatusBadRequest && d.fields.Code == "invalid_request"
}

func (z *authorization) opinion() opinion {
	said := opinion{accepted: z.madeUp.audienceServes() || z.madeUp.audienceRefused()}
	switch {
	case !z.madeUp.audienceServes():
	case z.anything.verdict == keycloak.Allowed:
		said.holds = holdsSomething
	case z.anything.verdict == keycloak.Denied:
		said.holds = holdsNothing
	}
	return said
}

func (z *authorization) judgeAudience() Finding {
	id := z.setup.ResourceServerID
	if id == "" {
		return checkAudience.skip("%s must be set first", settings.ResourceServerID)
	}
	if skipped, ok := checkAudience.after(z.realm.found); ok {
		return skipped
	}
	const (
		enable    = "enable it under Clients"
		nameOwner = "set " + settings.ResourceServerID + ` to the client that owns the resources, or turn on this one's "Client authentication" and "Authorization"`
	)
	switch {
	case z.madeUp.audienceServes() && z.client.unusable():
		return checkAudience.warn("client %.100q decides for this token, but is disabled: tokens issued to it are rejected", id).fix(enable)
	case z.madeUp.audienceServes():
		return checkAudience.pass("client %.100q has authorization services on", id)
	case z.madeUp.says("does not support permissions"):
		return checkAudience.fail("client %.100q has no authorization services", id).fix(nameOwner)
	case z.madeUp.audienceRefused(), z.client == clientUnknown:
		return checkAudience.fail("the realm has no client %.100q", id).fix("%s", z.unknownClientFix())
	case z.client == clientPublic:
		return checkAudience.fail("client %.100q is public, so it has no authorization services", id).fix(nameOwner)
	case z.client == clientDisabled:
		return checkAudience.fail("client %.100q is disabled", id).fix(enable)
	case z.client == clientUnknownOrDisabled:
		return checkAudience.fail("client %.100q is unknown or disabled", id).fix("%s; or %s", z.unknownClientFix(), enable)
	case z.client == clientConfidential:
		return checkAudience.skip("client %.100q exists and is enabled; only a good token can tell whether it has authorization services", id)
	}
	return checkAudience.skip("the server reveals nothing about client %.100q without a good token", id)
}

func (z *authorization) unknownClientFix() string {
	id := z.setup.ResourceServerID
	if z.lowerCase {
		return "set " + settings.ResourceServerID + "=" + strings.ToLower(id) + ": letter case counts"
	}
	fix := "set " + settings.ResourceServerID + ` to the "Client ID" of the client that owns the resources, in its letter case`
	if regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`).MatchString(id) {
		fix += "; this looks like the internal id from the console's address bar"
	}
	return fix
}

func (z *authorization) judgeAcceptance(ctx context.Context, audience Finding, local ...Finding) Finding {
	if skipped, ok := checkAccepted.after(z.token.kind, z.realm.found); ok {
		return skipped
	}
	if z.setup.ResourceServerID == "" {
		return checkAccepted.skip("%s", audience.Detail)
	}
	if keycloak.EndsSession(z.token.claims) {
		return checkAccepted.fail("the token was not sent: %s", keycloak.ExchangeFault).fix("%s", keycloak.ExchangeRemedy)
	}
	if z.opinion().accepted {
		return checkAccepted.pass("Keycloak accepts the token")
	}
	// Keycloak gives the same answer for most bad tokens, and a 500 for some, so we first report any
	// cause that we already know.
	for _, cause := range local {
		if skipped, _ := checkAccepted.after(cause); cause.Status == Fail {
			return skipped
		}
	}
	if z.realm.issuer.Status == Fail && z.token.claims.String("iss") != z.realm.published {
		skipped, _ := checkAccepted.after(z.realm.issuer)
		return skipped
	}
	if z.madeUp.verdict != keycloak.TokenRejected {
		return failRequest(checkAccepted, z.madeUp.answer)
	}
	return z.whyRejected(ctx, audience)
}

func (z *authorization) whyRejected(ctx context.Context, audience Finding) Finding {
	issuedTo := z.token.claims.String("azp")
	switch {
	case z.madeUp.Status == http.StatusRequestHeaderFieldsTooLarge:
		return checkAccepted.fail("the token's %d bytes are over the header limit of Keycloak or a proxy", len(z.token.raw)).fix(FewerClaims)
	case z.madeUp.says("Invalid identity"):
		return checkAccepted.fail("Keycloak finds no session for the token, as happens seconds after a token exchange").fix("%s", keycloak.ExchangeRemedy)
	case z.madeUp.fields.Code == "invalid_client":
		return checkAccepted.fail("the token did not reach Keycloak").fix("let the proxy before Keycloak pass the Authorization header")
	case issuedTo == z.setup.ResourceServerID && z.client.unusable():
		skipped, _ := checkAccepted.after(audience)
		return skipped
	case issuedTo != "" && lookUpClient(ctx, z.setup.client, issuedTo).unusable():
		return checkAccepted.fail("Keycloak rejects the token: its client %.100q is disabled or deleted", issuedTo).fix("enable that client, or log in through another")
	}
	return checkAccepted.fail("Keycloak rejects the token: its session has ended (logout or idle time), it was revoked, or its user is disabled or deleted").
		fix("log in again; if the new token fails too, Keycloak's log has the cause")
}

func (z *authorization) judgePermissions(accepted, audience, roles Finding) Finding {
	if skipped, ok := checkPermissions.after(accepted, audience, roles); ok {
		return skipped
	}
	switch z.opinion().holds {
	case holdsSomething:
		return checkPermissions.pass("it holds at least one; 'rbacctl permissions' lists them")
	case holdsNothing:
		return checkPermissions.warn("the token holds no permission at all").
			fix("give its user a role that a policy names, and see that the role is in the scope of the token's client")
	}
	if z.anything.says(keycloak.EvaluationFailed) {
		return checkPermissions.warn("Keycloak fails while it evaluates this token's permissions, and services take that for an outage").
			fix("look for a policy that throws with 'rbacctl realm lint'; else Keycloak's log has the cause")
	}
	return checkPermissions.skip("Keycloak did not say: %s", failRequest(checkPermissions, z.anything.answer).Detail)
}
