package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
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
	s.openMongo()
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
func (s *setup) firstBad(variables ...string) string {
	if i := slices.IndexFunc(variables, func(name string) bool { return s.bad[name] }); i >= 0 {
		return variables[i]
	}
	return ""
}

func (s *setup) keycloakOptions() keycloak.Options {
	return keycloak.Options{URL: s.KeycloakURL, Realm: s.Realm, Host: s.KeycloakHost, CAFile: s.CAFile, Timeout: s.Timeout}
}

func (s *setup) account() login.Account {
	return login.Account{ClientID: cmp.Or(s.ServiceClientID, s.ResourceServerID), Secret: s.ServiceClientSecret, SecretFile: s.ServiceClientSecretFile}
}

// asksKeycloak reports whether Keycloak gets checks, as an engine or as the shadow.
func (s *setup) asksKeycloak() bool { return s.KeycloakDecides() || s.ShadowKeycloak }

func (s *setup) nameRules() names.Rules { return names.RulesOf(s.NameRules, !s.KeycloakDecides()) }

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

func (s *setup) openMongo() {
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
	if s.env.Text(database) == "" {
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
