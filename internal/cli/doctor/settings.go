package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

// A setup holds the settings as the library reads them, and the clients that could be built from the
// valid ones.
type setup struct {
	umaauthz.Config
	env      *settings.Reader
	findings []Finding
	bad      map[string]bool // by variable

	clientSecret string // RBAC_CLIENT_SECRET, in which spaces count

	client   *keycloak.Client // nil if one of its settings is bad
	fileKeys *trust.Keyring   // nil without a usable RBAC_JWKS_FILE
	mongo    *mongoaudit.Sink // nil if unset or bad
}

func readSetup(in Input) *setup {
	cfg, err := umaauthz.ConfigFromLookup(in.Getenv)
	s := &setup{Config: cfg, env: settings.NewReader(in.Getenv), bad: map[string]bool{}, clientSecret: in.Getenv(settings.ClientSecret)}
	s.refuse(err)
	s.Realm = cmp.Or(s.Realm, keycloak.DefaultRealm)
	if s.Timeout == 0 || s.bad[settings.Timeout] {
		s.Timeout = settings.DefaultTimeout
	}
	s.openKeycloak()
	s.openKeyFile()
	s.openMongo(s.env)
	s.findSlips(in)
	if len(s.findings) == 0 {
		s.findings = []Finding{checkSettings.pass("every value is well-formed")}
	}
	return s
}

// refuse records the library's complaints, each of which is a line that starts with its variable.
func (s *setup) refuse(err error) {
	if err == nil {
		return
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		name := line[:strings.IndexAny(line+" ", ": ")]
		s.bad[name] = true
		s.findings = append(s.findings, checkSettings.failWith(errors.New(line), "correct "+name+"; 'rbacctl help settings' describes it"))
	}
}

func (s *setup) refuseValue(name string, err error) {
	s.refuse(fmt.Errorf("%s: %s", name, strings.ReplaceAll(strings.TrimPrefix(err.Error(), name+": "), "\n", ", and ")))
}

// firstBad names the first of the variables that was refused, or none.
func (s *setup) firstBad(names ...string) string {
	if i := slices.IndexFunc(names, func(name string) bool { return s.bad[name] }); i >= 0 {
		return names[i]
	}
	return ""
}

func (s *setup) keycloakOptions() keycloak.Options {
	return keycloak.Options{URL: s.KeycloakURL, Realm: s.Realm, Host: s.KeycloakHost, CAFile: s.CAFile, Timeout: s.Timeout}
}

func (s *setup) openKeycloak() {
	var err error
	if opts := s.keycloakOptions(); opts.Validate() == nil {
		s.client, err = keycloak.New(opts)
	} else {
		_, err = httpx.NewClient(nil, s.CAFile)
	}
	if err != nil {
		s.refuseValue(settings.CAFile, err)
	}
}

func (s *setup) openKeyFile() {
	if s.JWKSFile == "" || s.bad[settings.JWKSFile] {
		return
	}
	var err error
	if s.fileKeys, err = trust.NewKeyring(trust.Options{JWKSFile: s.JWKSFile, Issuer: s.Issuer}); err != nil {
		s.refuseValue(settings.JWKSFile, err)
	}
}

func (s *setup) openMongo(env *settings.Reader) {
	if s.MongoURI == "" {
		return
	}
	// Each setting is tried beside good ones, so that the complaint names the right variable.
	const goodURI = "mongodb://localhost"
	try := func(name string, config mongoaudit.Config) {
		if _, err := mongoaudit.New(config); err != nil {
			s.refuseValue(name, err)
		}
	}
	try(settings.MongoURI, mongoaudit.Config{URI: s.MongoURI})
	database := settings.MongoDB
	if env.Text(database) == "" {
		database = settings.MongoDatabase
	}
	try(database, mongoaudit.Config{URI: goodURI, Database: s.MongoDatabase})
	try(settings.AuditCollection, mongoaudit.Config{URI: goodURI, Collection: s.AuditCollection})
	if s.firstBad(settings.MongoURI, database, settings.AuditCollection) != "" {
		return
	}
	var err error
	if s.mongo, err = mongoaudit.New(mongoaudit.Config{URI: s.MongoURI, Database: s.MongoDatabase, Collection: s.AuditCollection}); err != nil {
		s.refuseValue(settings.AuditCollection, err) // too long beside this database's name
	}
}

func (s *setup) findSlips(in Input) {
	var known []string
	for _, setting := range settings.All {
		known = append(known, setting.Env)
	}
	for _, name := range in.Variables {
		if settings.Unknown(name) {
			s.findings = append(s.findings, checkSettings.warn("%s", settings.UnknownWarning(name)).
				fix("rename or unset it, unless it is meant for another program or a personas file"))
		} else if meant := settings.NearMiss(name, known); meant != "" && in.Getenv(meant) == "" {
			s.findings = append(s.findings, checkSettings.warn("%s is not a setting, and %s is not set", name, meant).
				fix("rename it, unless it is meant for another program"))
		}
	}
}

func (s *setup) close() {
	if s.client != nil {
		s.client.Close()
	}
}

func examineSafety(s *setup) []Finding {
	cfg := s.Config
	var found []Finding
	if address, err := httpx.ParseURL(cfg.KeycloakURL); err == nil && address.Scheme == "http" && !isLoopback(address.Hostname()) {
		found = append(found, checkSafety.warn("%s is plain http to %s: anyone on the network path can read tokens and forge an allow", settings.KeycloakURL, address.Hostname()).
			fix("use https://, unless a service mesh encrypts the connection"))
	}
	for _, provider := range append(s.env.Providers(), s.env.Word(settings.ShadowProvider)) {
		name := engineURL(provider)
		if address, err := httpx.ParseURL(s.env.Text(name)); err == nil && address.Scheme == "http" && !isLoopback(address.Hostname()) {
			found = append(found, checkSafety.warn("%s is plain http to %s: anyone on the network path can read who asks and forge an allow", name, address.Hostname()).
				fix("use https://, unless a service mesh encrypts the connection"))
		}
	}
	if address, err := url.Parse(cfg.SyncURL); err == nil && (address.Scheme == "valkey" || address.Scheme == "redis") && !isLoopback(address.Hostname()) {
		found = append(found, checkSafety.warn("%s has no TLS: anyone on the network path can read its password and the rules, and cut the feed", settings.SyncURL).
			fix("use valkeys://, unless a service mesh encrypts the connection"))
	}
	if cfg.UnsafeTrustTokens && (cfg.Backend != nil || len(cfg.Engines) > 0) {
		found = append(found, checkSafety.warn("%s is on: the engine is given the claims of any token, without a check of its signature", settings.TrustTokens).
			fix("unset it, unless every token is verified before it reaches the library"))
	} else if cfg.UnsafeTrustTokens {
		found = append(found, checkSafety.warn("%s is on: fallback rules and bootstrap admins believe a token without checking its signature", settings.TrustTokens).
			fix("unset it, unless every token is verified before it reaches the library"))
	}
	if cfg.UnsafeBootstrapUnverifiedEmail {
		found = append(found, checkSafety.warn("%s is on: whoever picks a listed address or user name is allowed everything", settings.UnverifiedEmail).
			fix("unset it, and mark the admins' addresses as verified in Keycloak"))
	}
	if cfg.UnsafeSkipScopeConfirmation {
		found = append(found, checkSafety.warn("%s is false: on an owned or shared resource, whoever holds one scope may be allowed the others", settings.ExactScopes).
			fix("set it to true, which is safe and also costs one request"))
	}
	if len(cfg.OtherRealms) > 0 && !cfg.RequireTenant {
		found = append(found, checkSafety.warn("%s is set without %s: the admin of any listed realm can grant themselves every check that names no tenant", settings.Issuers, settings.RequireTenant).
			fix("set %s=true, and give every check its object's %s", settings.RequireTenant, umaauthz.AttributeTenant))
	}
	if len(cfg.BootstrapAdminEmails) > 0 {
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
