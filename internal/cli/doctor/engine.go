package doctor

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// madeUpName is a caller, a resource and a scope that no policy knows.
const madeUpName = "rbacctl_doctor"

// engineURL returns the name of the variable with a provider's address, if it has one.
func engineURL(provider string) string {
	return map[string]string{"opa": settings.OPAEndpoint, "openfga": settings.OpenFGAURL, "authzen": settings.AuthZENURL}[provider]
}

// examineEngines checks the engines that are not Keycloak.
func examineEngines(ctx context.Context, s *setup) []Finding {
	listed := s.env.Providers()
	found := make([][]Finding, len(listed)+1)
	jobs := []func(){func() {
		found[len(listed)] = judgeEngine(ctx, s, checkShadow, s.env.Word(settings.ShadowProvider), s.Shadow)
	}}
	for i, name := range listed {
		backend := s.Backend
		if i < len(s.Engines) {
			backend = s.Engines[i].Backend
		}
		jobs = append(jobs, func() {
			found[i] = judgeEngine(ctx, s, checkEngine, name, backend)
			if i < len(s.Engines) && s.Engines[i].Resources != nil {
				found[i] = append(found[i], checkEngine.pass("%s is asked only about %.800s", name, list(s.Engines[i].Resources)))
			}
		})
	}
	together(jobs...)
	return slices.Concat(found...)
}

func judgeEngine(ctx context.Context, s *setup, c check, name string, backend umaauthz.Backend) []Finding {
	if backend == nil {
		return nil
	}
	if pool, ok := backend.(interface{ CloseIdleConnections() }); ok {
		defer pool.CloseIdleConnections()
	}
	if _, built := backend.(umaauthz.Describer); !built {
		return []Finding{c.skip("the %s check failed", checkSettings)}
	}
	prober, remote := backend.(umaauthz.Prober)
	if !remote {
		return []Finding{c.pass("%s has loaded its file, and decides in process", name)}
	}
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	var answer umaauthz.Answer
	err := prober.Probe(ctx)
	if !errors.Is(err, httpx.ErrOutage) { // A probe only reaches the server. It takes a real question to reach the policy or the store.
		answer, err = backend.Decide(ctx, umaauthz.Query{
			Claims: map[string]any{"sub": madeUpName}, Subject: madeUpName, Resource: madeUpName + ":" + madeUpName, Scope: madeUpName,
		})
	}
	switch {
	case err == nil && answer.Allowed:
		return []Finding{c.warn("%s allows a made-up caller a made-up pair", name).fix("make its policy deny by default")}
	case err == nil:
		return []Finding{c.pass("%s answers, and denies a made-up pair", name)}
	case errors.Is(err, httpx.ErrOutage), errors.Is(err, context.DeadlineExceeded):
		return []Finding{c.fail("%s", strings.TrimPrefix(err.Error(), httpx.ErrOutage.Error()+": ")).
			fix("start %s or read its log; else check the scheme, host and port in %s", name, engineURL(name))}
	default:
		return []Finding{c.failWith(err, "check the settings of "+name+"; 'rbacctl help settings' lists them")}
	}
}

// examineIssuer replaces examineKeycloak when another engine decides and Keycloak only issues the
// tokens.
func examineIssuer(ctx context.Context, s *setup, r *realm, t token) []Finding {
	clock := r.judgeClock(t, opinion{})
	issuer := t.judgeIssuer(s, r)
	expiry := t.judgeExpiry(clock)
	signature := t.judgeSignature(ctx, s, r, issuer, expiry)
	accepted := t.judgeTrust(ctx, s, signature)
	return []Finding{r.url, r.found, r.issuer, r.keys, clock, t.kind, issuer, expiry, signature, accepted, t.judgeEngineRoles(s, issuer, signature)}
}

// judgeTrust asks the library whether it would pass the token's claims to the engine. That includes
// its check of the audience.
func (t token) judgeTrust(ctx context.Context, s *setup, signature Finding) Finding {
	if t.kind.Status == Warn {
		return checkAccepted.fail("only Keycloak itself accepts a token that is bound to its sender").fix("turn off certificate-bound tokens on its client")
	}
	if skipped, ok := checkAccepted.after(signature); ok {
		return skipped
	}
	if aud := t.judgeAud(s.Audience, settings.Audience); s.Audience != "" && aud.Status == Fail {
		return checkAccepted.fail("%s", aud.Detail).fix("%s", aud.Fix)
	}
	authorizer, err := umaauthz.New(umaauthz.Config{
		Backend: denyAll{}, FallbackConfigPath: os.DevNull, Logger: slog.New(slog.DiscardHandler), Timeout: s.Timeout,
		KeycloakURL: s.KeycloakURL, Realm: s.Realm, KeycloakHost: s.KeycloakHost, CAFile: s.CAFile,
		Issuer: s.Issuer, Audience: s.Audience, JWKSFile: s.JWKSFile,
	})
	if err != nil {
		return checkAccepted.skip("the %s check failed", checkSettings)
	}
	defer func() { _ = authorizer.Close(ctx) }() // It has no events to lose.
	if d := authorizer.Require(ctx, t.raw, madeUpName, madeUpName); d.Reason != umaauthz.ReasonNoCapability {
		return checkAccepted.failWith(errors.New(d.Detail), "check "+settings.Audience+" and "+settings.Issuer)
	}
	return checkAccepted.pass("the token is trusted, so %s is asked about its claims", s.env.Word(settings.Provider))
}

type denyAll struct{}

func (denyAll) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{}, nil
}

// judgeEngineRoles looks for roles only where the engine is known to need them.
func (t token) judgeEngineRoles(s *setup, issuer, signature Finding) Finding {
	provider, claim := s.env.Word(settings.Provider), s.env.Text(settings.RolesClaim)
	switch {
	case provider == "roles" && claim != "":
		if skipped, ok := checkRoles.after(t.kind); ok {
			return skipped
		}
		if roles := t.claims.Strings(claim); len(roles) > 0 {
			return checkRoles.pass("%s holds %.800s", claim, list(roles))
		}
		return checkRoles.warn("the token has no role in %s, so the role table denies it everything", claim).
			fix("give the user a role, add a mapper for that claim to the token's client, or correct %s", settings.RolesClaim)
	case provider == "roles", provider == "realm", len(texts(t.claims.Lookup("realm_access", "roles"))) > 0:
		return t.judgeRoles(issuer, signature, opinion{})
	}
	if skipped, ok := checkRoles.after(t.kind); ok {
		return skipped
	}
	return checkRoles.skip("the token has no realm_access.roles, which %s may not need", provider)
}
