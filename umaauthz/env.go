package umaauthz

import (
	"cmp"
	"errors"
	"os"

	"github.com/umaauthz/rbac/internal/settings"
)

// ConfigFromEnv reads the variables of docs/settings.md. Its error names every bad one.
func ConfigFromEnv() (Config, error) { return ConfigFromLookup(os.Getenv) }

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
		AuditStdout:                    env.Bool(settings.AuditStdout),
	}

	// In a variable 0 turns the cache off; in a Config it is the default.
	var ttlSet, sizeSet, timeoutSet bool
	cfg.CacheTTL, ttlSet = env.Seconds(settings.CacheTTL)
	cfg.CacheMaxSize, sizeSet = env.Count(settings.CacheMaxSize)
	cfg.DisableCache = (ttlSet && cfg.CacheTTL == 0) || (sizeSet && cfg.CacheMaxSize == 0)
	if cfg.Timeout, timeoutSet = env.Seconds(settings.Timeout); timeoutSet && cfg.Timeout == 0 {
		env.Fail(settings.Timeout, "must be above 0")
	}
	return cfg, errors.Join(cfg.validate(), env.Err())
}
