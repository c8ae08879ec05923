package doctor

import (
	"net/netip"
	"net/url"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// examineSafety warns of settings that are valid, but weaken the checks.
func examineSafety(s *setup) []Finding {
	var found []Finding
	warnOfPlainHTTP := func(name, readable string) {
		if address, err := httpx.ParseURL(s.env.Text(name)); err == nil && address.Scheme == "http" && !isLoopback(address.Hostname()) {
			found = append(found, checkSafety.warn("%s is plain http to %s: anyone on the network path can read %s and forge an allow", name, address.Hostname(), readable).
				fix("use https://, unless a service mesh encrypts the connection"))
		}
	}
	warnOfPlainHTTP(settings.KeycloakURL, "tokens")
	for _, provider := range append(s.env.Providers(), s.env.Word(settings.ShadowProvider)) {
		warnOfPlainHTTP(engineURL(provider), "who asks")
	}
	if address, err := url.Parse(s.SyncURL); err == nil && (address.Scheme == "valkey" || address.Scheme == "redis") && !isLoopback(address.Hostname()) {
		found = append(found, checkSafety.warn("%s has no TLS: anyone on the network path can read its password and the rules, and cut the feed", settings.SyncURL).
			fix("use valkeys://, unless a service mesh encrypts the connection"))
	}
	if s.UnsafeTrustTokens && (s.Backend != nil || len(s.Engines) > 0) {
		found = append(found, checkSafety.warn("%s is on: the engine is given the claims of any token, without a check of its signature", settings.TrustTokens).
			fix("unset it, unless every token is verified before it reaches the library"))
	} else if s.UnsafeTrustTokens {
		found = append(found, checkSafety.warn("%s is on: fallback rules and bootstrap admins believe a token without checking its signature", settings.TrustTokens).
			fix("unset it, unless every token is verified before it reaches the library"))
	}
	if s.UnsafeBootstrapUnverifiedEmail {
		found = append(found, checkSafety.warn("%s is on: whoever picks a listed address or user name is allowed everything", settings.UnverifiedEmail).
			fix("unset it, and mark the admins' addresses as verified in Keycloak"))
	}
	if s.UnsafeSkipScopeConfirmation {
		found = append(found, checkSafety.warn("%s is false: on an owned or shared resource, whoever holds one scope may be allowed the others", settings.ExactScopes).
			fix("set it to true, which is safe and also costs one request"))
	}
	if len(s.OtherRealms) > 0 && !s.RequireTenant {
		found = append(found, checkSafety.warn("%s is set without %s: the admin of any listed realm can grant themselves every check that names no tenant", settings.Issuers, settings.RequireTenant).
			fix("set %s=true, and give every check its object's %s", settings.RequireTenant, umaauthz.AttributeTenant))
	}
	if len(s.BootstrapAdminEmails) > 0 {
		found = append(found, checkSafety.warn("%s is set: those people are allowed everything, whatever the realm says", settings.BootstrapAdmins).
			fix("unset it once they have their roles"))
	}
	if found == nil {
		return []Finding{checkSafety.pass("no unsafe switch is on")}
	}
	return found
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
