package umaauthz_test

import (
	"log/slog"
	"maps"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

type env map[string]string

func configFrom(changes env) (umaauthz.Config, error) {
	all := env{"KEYCLOAK_URL": "http://127.0.0.1:1", "KEYCLOAK_RESOURCE_SERVER_ID": "api"}
	maps.Copy(all, changes)
	return umaauthz.ConfigFromLookup(func(name string) string { return all[name] })
}

func TestEverySettingIsRead(t *testing.T) {
	got, err := configFrom(env{
		"KEYCLOAK_REALM": " acme\r", "RBAC_KEYCLOAK_HOST": "sso:8443", "RBAC_CA_FILE": "ca.pem", "RBAC_TIMEOUT_SECONDS": "0.5",
		"RBAC_NAME_RULES": "Keycloak", "RBAC_CACHE_TTL_SECONDS": "30", "RBAC_CACHE_MAX_SIZE": "5",
		"BOOTSTRAP_ADMIN_EMAILS": "a@example.com, ,b@example.com,", "RBAC_BOOTSTRAP_UNVERIFIED_EMAIL": "TRUE",
		"RBAC_FALLBACK_CONFIG_PATH": "extras.json", "RBAC_TRUST_TOKENS": "1", "RBAC_ISSUER": "iss", "RBAC_JWKS_FILE": "keys.json",
		"RBAC_STATE_DIR": "state", "RBAC_SERVICE_NAME": "chat", "MONGODB_URI": "mongodb://db", "MONGODB_DB": "py",
		"MONGODB_DATABASE": "ts", "AUDIT_COLLECTION": "trail", "AUDIT_FILE": "trail.jsonl", "AUDIT_STDOUT_ENABLED": "true",
	})
	want := umaauthz.Config{
		KeycloakURL: "http://127.0.0.1:1", ResourceServerID: "api", Realm: "acme", KeycloakHost: "sso:8443", CAFile: "ca.pem",
		Timeout: 500 * time.Millisecond, NameRules: umaauthz.NameRulesKeycloak, CacheTTL: 30 * time.Second, CacheMaxSize: 5,
		BootstrapAdminEmails: []string{"a@example.com", "b@example.com"}, UnsafeBootstrapUnverifiedEmail: true,
		FallbackConfigPath: "extras.json", UnsafeTrustTokens: true, Issuer: "iss", JWKSFile: "keys.json", StateDir: "state",
		ServiceName: "chat", MongoURI: "mongodb://db", MongoDatabase: "py", AuditCollection: "trail", AuditFile: "trail.jsonl",
		AuditStdout: true,
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, _ := configFrom(env{"MONGODB_DB": "", "MONGODB_DATABASE": "ts"}); got.MongoDatabase != "ts" || got.DisableCache {
		t.Errorf("got %+v", got)
	}
	for _, name := range []string{"RBAC_CACHE_TTL_SECONDS", "RBAC_CACHE_MAX_SIZE"} {
		if got, err := configFrom(env{name: "0"}); err != nil || !got.DisableCache {
			t.Errorf("%s=0 must turn the cache off: %v", name, err)
		}
	}
}

func TestEveryBadSettingIsNamedAtOnce(t *testing.T) {
	bad := env{
		"KEYCLOAK_URL": "", "KEYCLOAK_RESOURCE_SERVER_ID": " ", "KEYCLOAK_REALM": "../master", "RBAC_KEYCLOAK_HOST": "https://sso",
		"RBAC_TIMEOUT_SECONDS": "0", "RBAC_NAME_RULES": "any", "RBAC_CACHE_TTL_SECONDS": "1m", "RBAC_CACHE_MAX_SIZE": "-1",
		"RBAC_TRUST_TOKENS": "maybe", "RBAC_JWKS_FILE": "keys.json",
	}
	_, err := configFrom(bad)
	for name := range bad {
		if err == nil || !strings.Contains("\n"+err.Error(), "\n"+name+" ") {
			t.Errorf("%s is not named in: %v", name, err)
		}
	}
}

func TestABadURLIsExplainedWithoutItsPassword(t *testing.T) {
	for address, want := range map[string]string{
		"https://sso.example.com/auth/realms/caipe": "use https://sso.example.com/auth and",
		"https://sso.example.com/realms":            "/realms/",
		"sso.example.com:8443":                      "https://",
		"https://admin:hunter2@sso.example.com":     "password",
		"https://admin:hunter2%@sso.example.com":    "must be a URL",
		"https://sso.example.com/?x=1":              "query",
	} {
		_, err := configFrom(env{"KEYCLOAK_URL": address})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
}

func TestNewNamesAFileThatItCannotUse(t *testing.T) {
	junk := tempFile(t, "junk")
	for name, value := range (env{"RBAC_CA_FILE": junk, "RBAC_JWKS_FILE": junk, "AUDIT_FILE": junk + "/trail", "MONGODB_URI": "junk"}) {
		cfg, err := configFrom(env{name: value, "RBAC_ISSUER": "iss"})
		must(t, err)
		cfg.Logger = slog.New(slog.DiscardHandler)
		if _, err := umaauthz.New(cfg); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
