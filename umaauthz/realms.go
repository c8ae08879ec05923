package umaauthz

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// An OtherRealm is an issuer of tokens beside the main one, usually a tenant's. Its admin can mint
// any claim, so it inherits none of the main realm's admins, rules or roles. Its callers' tenant is
// always its Name, and their subjects are written "Name|sub".
type OtherRealm struct {
	Issuer string // such as "https://sso.example.com/realms/acme"
	Name   string // default: the realm in Issuer

	// KeycloakURL is where the realm's server is reached. The default is the main realm's URL if
	// both are published at one address, and otherwise the Issuer's own.
	KeycloakURL string
	JWKSFile    string
	// ServiceClientSecretFile holds the service client's secret in this realm, for PushAttributes and NoScope.
	ServiceClientSecretFile string

	BootstrapAdminEmails []string
	FallbackConfigPath   string // default: no rules
	CrossTenantRoles     []string
}

const maxOtherRealms = 1000

// splitIssuer reads "BASE/realms/NAME".
func splitIssuer(issuer string) (base, name string, ok bool) {
	at := strings.LastIndex(issuer, "/realms/")
	if at < 0 {
		return "", "", false
	}
	name, err := url.PathUnescape(issuer[at+len("/realms/"):])
	return issuer[:at], name, err == nil && name != "" && !strings.Contains(name, "/")
}

// mainIssuer is the main realm's issuer, as far as the settings tell.
func (c *Config) mainIssuer() string {
	if c.Issuer != "" || c.KeycloakURL == "" {
		return c.Issuer
	}
	return c.keycloakOptions().LikelyIssuer()
}

// otherRealms gives each further realm a Config of its own, by its name.
func (c *Config) otherRealms() (map[string]*Config, error) {
	if len(c.OtherRealms) > maxOtherRealms {
		return nil, fmt.Errorf("%s lists %d realms, and the limit is %d", settings.Issuers, len(c.OtherRealms), maxOtherRealms)
	}
	mainBase, mainName, _ := splitIssuer(c.mainIssuer())
	configs, listed := map[string]*Config{}, map[string]bool{c.mainIssuer(): true}
	var problems []error
	for i, other := range c.OtherRealms {
		if listed[other.Issuer] && other.Issuer != "" {
			continue // The main realm may stand in the list.
		}
		listed[other.Issuer] = true
		address, err := httpx.ParseURL(other.Issuer)
		base, realm, ok := splitIssuer(other.Issuer)
		name := cmp.Or(other.Name, realm)
		switch {
		case err != nil || !ok:
			problems = append(problems, fmt.Errorf("%s entry %d must be an iss claim, such as https://sso.example.com/realms/acme", settings.Issuers, i+1))
			continue
		case name == mainName || configs[name] != nil || strings.Contains(name, "|"):
			problems = append(problems, fmt.Errorf("%s entry %d: the name %q is another realm's or holds a |; for the main realm set %s, else give it an OtherRealm.Name",
				settings.Issuers, i+1, name, settings.Issuer))
			continue
		}
		cfg := *c
		cfg.Issuer, cfg.Realm, cfg.JWKSFile, cfg.TenantClaim = other.Issuer, realm, other.JWKSFile, ""
		cfg.BootstrapAdminEmails, cfg.CrossTenantRoles = other.BootstrapAdminEmails, other.CrossTenantRoles
		cfg.UnsafeBootstrapUnverifiedEmail = false
		cfg.ServiceClientSecret, cfg.ServiceClientSecretFile = "", other.ServiceClientSecretFile
		cfg.FallbackConfigPath = cmp.Or(other.FallbackConfigPath, os.DevNull)
		if other.KeycloakURL != "" {
			cfg.KeycloakURL, cfg.KeycloakHost = other.KeycloakURL, address.Host
		} else if base != mainBase || c.KeycloakURL == "" {
			cfg.KeycloakURL, cfg.KeycloakHost = base, ""
		}
		configs[name] = &cfg
	}
	return configs, errors.Join(problems...)
}

// realms are all the issuers that an Authorizer knows. No other is ever contacted.
type realms struct {
	main     *realm
	byIssuer map[string]*realm // the others
}

// newRealms builds the realms, and does not start them.
func newRealms(cfg *Config, life *lifetime) (all realms, err error) {
	configs, err := cfg.otherRealms()
	if err != nil {
		return all, err
	}
	all = realms{byIssuer: map[string]*realm{}}
	configs[""] = cfg
	given, shadow := cfg.engines(), newEngine(cfg.Shadow, cfg, life)
	shared := make([]*member, len(given))
	for i := range given {
		if !given[i].Keycloak {
			shared[i] = newMember(&given[i], given[i].Backend, cfg, life)
		}
	}
	for name, own := range configs {
		r, err := newRealm(name, own)
		if err != nil {
			return all, err
		}
		// Each realm's Keycloak is an engine of its own, so that one's outage is not another's.
		members := slices.Clone(shared)
		for i := range given {
			if given[i].Keycloak {
				members[i] = newMember(&given[i], newKeycloakBackend(r, own), own, life)
			}
		}
		r.engines, r.shadow = newPanel(members), shadow
		if cfg.ShadowKeycloak {
			r.shadow = newEngine(newKeycloakBackend(r, own), own, life)
		}
		if name == "" {
			all.main = r
		} else {
			all.byIssuer[r.issuer] = r
		}
	}
	if len(all.byIssuer) > 0 {
		all.main.issuer, all.main.prefixes = cmp.Or(cfg.mainIssuer(), "none"), map[string]bool{}
		all.each(func(r *realm) { all.main.prefixes[r.name] = true })
	}
	return all, nil
}

// of returns the realm that claims say they are from. Those of an unlisted issuer go to the main
// realm, which will not accept them.
func (all *realms) of(said claims.Set) *realm {
	return cmp.Or(all.byIssuer[said.String("iss")], all.main)
}

// ofVouched returns the realm of claims that the service gave in place of a token.
func (all *realms) ofVouched(vouched claims.Set) (*realm, error) {
	if issuer := vouched["iss"]; issuer == nil || issuer == "" {
		return all.main, nil // The service's own callers, such as those with API keys, have no issuer.
	}
	r := all.of(vouched)
	return r, r.checkIssuer(vouched)
}

func (all *realms) each(do func(*realm)) {
	do(all.main)
	for _, r := range all.byIssuer {
		do(r)
	}
}
