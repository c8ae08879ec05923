package umaauthz

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// ConfigFromEnv reads the variables of docs/settings.md. Its error names every bad one.
// It builds the backend that AUTHZ_PROVIDER names, whose package the program must import.
// It warns the default logger of each RBAC_ variable that is no setting, once in a process.
func ConfigFromEnv() (Config, error) {
	warnOfUnknownVariables()
	return ConfigFromLookup(os.Getenv)
}

// ConfigFromLookup is ConfigFromEnv for variables that are kept elsewhere. An empty value means unset.
func ConfigFromLookup(getenv func(name string) string) (Config, error) {
	env := settings.NewReader(getenv)
	cfg := Config{
		KeycloakURL:                    env.Text(settings.KeycloakURL),
		Realm:                          env.Text(settings.Realm),
		ResourceServerID:               env.Text(settings.ResourceServerID),
		KeycloakHost:                   env.Text(settings.KeycloakHost),
		CAFile:                         env.Text(settings.CAFile),
		ExactScopes:                    env.Bool(settings.ExactScopes),
		PushAttributes:                 env.Bool(settings.PushAttributes),
		Sync:                           SyncMode(env.Word(settings.Sync)),
		ServiceClientID:                env.Text(settings.ServiceClientID),
		ServiceClientSecret:            env.Text(settings.ServiceClientSecret),
		ServiceClientSecretFile:        env.Text(settings.ServiceSecretFile),
		SyncURL:                        env.Text(settings.SyncURL),
		SyncPublicKeys:                 env.List(settings.SyncPublicKeys),
		Audience:                       env.Text(settings.Audience),
		TenantClaim:                    env.Text(settings.TenantClaim),
		CrossTenantRoles:               env.List(settings.CrossTenantRoles),
		RequireTenant:                  env.Bool(settings.RequireTenant),
		NameRules:                      NameRules(env.Word(settings.NameRules)),
		BootstrapAdminEmails:           env.List(settings.BootstrapAdmins),
		UnsafeBootstrapUnverifiedEmail: env.Bool(settings.UnverifiedEmail),
		FallbackConfigPath:             env.Text(settings.FallbackPath),
		UnsafeTrustTokens:              env.Bool(settings.TrustTokens),
		Issuer:                         env.Text(settings.Issuer),
		JWKSFile:                       env.Text(settings.JWKSFile),
		StateDir:                       env.Text(settings.StateDir),
		ServiceName:                    env.Text(settings.ServiceName),
		MongoURI:                       env.Text(settings.MongoURI),
		MongoDatabase:                  cmp.Or(env.Text(settings.MongoDB), env.Text(settings.MongoDatabase)),
		AuditCollection:                env.Text(settings.AuditCollection),
		AuditFile:                      env.Text(settings.AuditFile),
		AuditRequired:                  env.Bool(settings.AuditRequired),
		AuditExtended:                  env.Bool(settings.AuditExtended),
		AuditStdout:                    env.Bool(settings.AuditStdout),
	}
	cfg.UnsafeSkipScopeConfirmation = !cfg.ExactScopes && env.Text(settings.ExactScopes) != ""
	cfg.provide(env)
	for _, issuer := range env.List(settings.Issuers) {
		cfg.OtherRealms = append(cfg.OtherRealms, OtherRealm{Issuer: issuer})
	}

	// In a variable 0 turns the cache off; in a Config it is the default.
	var ttlSet, sizeSet, capSet bool
	cfg.CacheTTL, ttlSet = env.Seconds(settings.CacheTTL)
	cfg.CacheMaxSize, sizeSet = env.Count(settings.CacheMaxSize)
	cfg.DisableCache = (ttlSet && cfg.CacheTTL == 0) || (sizeSet && cfg.CacheMaxSize == 0)
	cfg.Timeout = positiveSeconds(env, settings.Timeout)
	cfg.SyncSessionTime = positiveSeconds(env, settings.SyncSessionTime)
	cfg.SyncLookback = positiveSeconds(env, settings.SyncLookback)
	if cfg.MaxInFlight, capSet = env.Count(settings.MaxInFlight); capSet && cfg.MaxInFlight == 0 {
		env.Fail(settings.MaxInFlight, "must be above 0")
	}
	var spoolSet bool
	if cfg.SpoolMaxMB, spoolSet = env.Count(settings.SpoolMaxMB); spoolSet && cfg.SpoolMaxMB == 0 {
		env.Fail(settings.SpoolMaxMB, "must be above 0")
	}
	return cfg, errors.Join(cfg.validate(), env.Err())
}

// positiveSeconds refuses 0, which in a Config would mean the default.
func positiveSeconds(env *settings.Reader, name string) time.Duration {
	value, set := env.Seconds(name)
	if set && value == 0 {
		env.Fail(name, "must be above 0")
	}
	return value
}

// warnedOf holds the names of the unknown variables that have been reported.
var warnedOf sync.Map

func warnOfUnknownVariables() {
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if value == "" || !settings.Unknown(name) {
			continue
		}
		if _, warned := warnedOf.LoadOrStore(name, true); !warned {
			slog.Warn("umaauthz: " + settings.UnknownWarning(name))
		}
	}
}
