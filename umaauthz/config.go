package umaauthz

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// Config configures an Authorizer. Every zero value is the safe default; only KeycloakURL and
// ResourceServerID are required. docs/settings.md gives each field's variable and limits.
type Config struct {
	KeycloakURL      string        // the base URL, without /realms/
	Realm            string        // default "caipe"
	ResourceServerID string        // the client that owns the resources
	KeycloakHost     string        // the Host header, for an internal URL whose tokens carry a public issuer
	CAFile           string        // PEM certificates to trust beside the system's
	Timeout          time.Duration // of one check; default 5 seconds
	MaxInFlight      int           // the most requests to the backend at one time; default 256

	// ExactScopes asks for the granted scopes at once, for every name. By default a check asks for a
	// decision and then confirms a "true" by those scopes, unless the name is a bare one such as "rag".
	ExactScopes bool
	// UnsafeSkipScopeConfirmation takes every "true" at its word, although on an owned or shared
	// resource it may cover another scope than the one asked. It is RBAC_EXACT_SCOPES=false.
	UnsafeSkipScopeConfirmation bool
	// PushAttributes sends a request's Attributes to Keycloak's policies. It needs ServiceClientSecret.
	PushAttributes bool

	// Backend, if set, decides in place of Keycloak's authorization services.
	Backend Backend
	// Engines, in place of Backend, are asked side by side, and each one that covers a pair must allow it.
	// A pair that none covers is denied.
	Engines []Engine
	// Shadow is a second engine that is asked in the background. Its disagreements are counted and
	// logged, and change no answer.
	Shadow Backend
	// ShadowKeycloak makes Keycloak the shadow of a Backend.
	ShadowKeycloak bool

	// NameRules defaults to NameRulesContract, and to NameRulesKeycloak if Keycloak is not an engine.
	NameRules NameRules

	CacheTTL     time.Duration // default 60 seconds; without Sync, a cached allow outlives a logout by up to this
	CacheMaxSize int           // default 10,000 allows
	DisableCache bool

	// Sync follows the main realm's changes, so that a revocation holds within a second. Default SyncOff.
	Sync SyncMode
	// The service's own client reads the events and the rules, pushes attributes, and looks up a resource
	// that is asked with NoScope. Default: the resource server.
	ServiceClientID         string
	ServiceClientSecret     string
	ServiceClientSecretFile string // in place of ServiceClientSecret; it is read for each use
	// SyncSessionTime is how long SyncLocal takes a session to be alive after Keycloak's last word on it.
	// The default is CacheTTL. A session that ends without an event lasts this long.
	SyncSessionTime time.Duration
	// SyncLookback is how far back events are read at the start. It should be no shorter than any token
	// lives. The default is an hour, or the lifespan of the service account's token if that is longer.
	SyncLookback time.Duration
	// SyncURL is a Valkey or Redis to which "rbacctl relay" publishes, to be read in place of polling.
	// It needs SyncPublicKeys and no secret of Keycloak's, and the program must import umaauthz/valkey.
	SyncURL        string
	SyncPublicKeys []string // as "rbacctl relay keygen" prints them

	// BootstrapAdminEmails are allowed everything, on a trusted token with a verified address.
	BootstrapAdminEmails []string
	// UnsafeBootstrapUnverifiedEmail also matches addresses and user names that people chose
	// themselves, in the main realm.
	UnsafeBootstrapUnverifiedEmail bool
	// FallbackConfigPath holds the rules for an outage; default /etc/keycloak/realm-config-extras.json.
	FallbackConfigPath string

	// UnsafeTrustTokens says that the caller has verified every token's signature and issuer already.
	UnsafeTrustTokens bool
	Issuer            string // of trusted tokens; default: the one that Keycloak publishes
	Audience          string // if set, every token's aud claim must hold it
	JWKSFile          string // signing keys to use until Keycloak's own arrive; needs Issuer
	StateDir          string // a private folder for what must survive a restart

	// OtherRealms are further issuers whose tokens are taken.
	OtherRealms []OtherRealm
	// TenantClaim names the claim that holds a caller's tenant; default: the realm in its iss.
	TenantClaim string
	// CrossTenantRoles are the main realm's roles whose holders may touch any tenant's objects.
	CrossTenantRoles []string
	// RequireTenant denies a request that has no AttributeTenant.
	RequireTenant bool

	ServiceName     string // the service in audit events; default: the program's name
	MongoURI        string
	MongoDatabase   string // default "caipe"
	AuditCollection string // default "authz_decisions"
	SpoolMaxMB      int    // MiB of events that may wait under StateDir for MongoDB; default 256
	AuditFile       string // JSON Lines
	AuditStdout     bool   // print each event as "AUDIT {json}"
	// AuditRequired denies a check that would be allowed, if its event has no room in the audit queue.
	// It needs a destination.
	AuditRequired bool
	// AuditExtended adds the caller's client and tenant, the object's tenant and the trace id to each
	// event. Such events do not fit CAIPE's schema.
	AuditExtended bool
	// AuditWriter takes the lines of AuditStdout in place of os.Stdout.
	AuditWriter io.Writer
	// AuditSinks are further destinations. Close closes those that have a Close(ctx) method.
	AuditSinks []audit.Sink

	// HTTPClient is copied, and the copy keeps no cookies and follows no redirects.
	HTTPClient *http.Client
	Logger     *slog.Logger // default slog.Default()
	Observer   Observer
	Tracer     Tracer // see package otelauthz
}

// NameRules say which resource and scope names may be asked about.
type NameRules string

const (
	// NameRulesContract takes the names that CAIPE's other helpers take: "dynamic_agent:my-agent" and "view".
	NameRulesContract NameRules = "contract"
	// NameRulesKeycloak takes any name that Keycloak cannot read as something wider.
	NameRulesKeycloak NameRules = "keycloak"
)

const (
	defaultMaxInFlight  = 256
	defaultCacheTTL     = time.Minute
	defaultCacheMaxSize = 10_000

	maxTimeout      = 5 * time.Minute
	maxCacheTTL     = 365 * 24 * time.Hour
	maxCacheMaxSize = 100_000_000
	maxSpoolMB      = 16_384
)

// validate reports every bad field at once, by the name of its variable.
func (c *Config) validate() error {
	var problems []error
	fail := func(setting, format string, args ...any) {
		problems = append(problems, fmt.Errorf(setting+" "+format, args...))
	}
	if c.needsKeycloak() {
		problems = append(problems, c.keycloakOptions().Validate())
	}
	if c.asksKeycloak() && c.ResourceServerID == "" {
		fail(settings.ResourceServerID, "is not set; give the id of the client that owns the resources")
	}
	if c.NameRules != "" && c.NameRules != NameRulesContract && c.NameRules != NameRulesKeycloak {
		fail(settings.NameRules, "must be %s or %s", NameRulesContract, NameRulesKeycloak)
	}
	if c.ExactScopes && c.UnsafeSkipScopeConfirmation {
		fail(settings.ExactScopes, "cannot be both true and false; set only one of ExactScopes and UnsafeSkipScopeConfirmation")
	}
	if c.PushAttributes && c.asksKeycloak() {
		if err := c.serviceAccount().Validate(); err != nil {
			fail(settings.PushAttributes, "needs a client's secret: %w", err)
		}
	}
	if c.Timeout < 0 || c.Timeout > maxTimeout {
		fail(settings.Timeout, "must be above 0 and at most %.0f", maxTimeout.Seconds())
	}
	if c.CacheTTL < 0 || c.CacheTTL > maxCacheTTL {
		fail(settings.CacheTTL, "must be from 0 to %.0f", maxCacheTTL.Seconds())
	}
	if c.CacheMaxSize < 0 || c.CacheMaxSize > maxCacheMaxSize {
		fail(settings.CacheMaxSize, "must be from 0 to %d", maxCacheMaxSize)
	}
	if c.SpoolMaxMB < 0 || c.SpoolMaxMB > maxSpoolMB {
		fail(settings.SpoolMaxMB, "must be from 1 to %d", maxSpoolMB)
	}
	if c.AuditRequired && c.MongoURI == "" && c.AuditFile == "" && !c.AuditStdout && len(c.AuditSinks) == 0 {
		fail(settings.AuditRequired, "needs a destination; set %s, %s or %s", settings.MongoURI, settings.AuditFile, settings.AuditStdout)
	}
	if c.JWKSFile != "" && c.Issuer == "" {
		fail(settings.JWKSFile, "needs %s, the iss claim of your tokens", settings.Issuer)
	}
	if c.MaxInFlight < 0 {
		fail(settings.MaxInFlight, "must be above 0")
	}
	_, err := c.otherRealms()
	return errors.Join(append(problems, err, c.validateEngines(), c.validateSync())...)
}

func (c *Config) asksKeycloak() bool { return c.KeycloakDecides() || c.ShadowKeycloak }

// needsKeycloak is false for a Backend whose callers bring claims, or keys in a file.
func (c *Config) needsKeycloak() bool { return c.asksKeycloak() || c.KeycloakURL != "" }

func (c *Config) keycloakOptions() keycloak.Options {
	return keycloak.Options{URL: c.KeycloakURL, Realm: c.Realm, Host: c.KeycloakHost, CAFile: c.CAFile, HTTPClient: c.HTTPClient}
}

func (c *Config) nameRules() names.Rules { return names.RulesOf(c.NameRules, !c.KeycloakDecides()) }

func (c *Config) setDefaults() {
	setDefault(&c.Realm, keycloak.DefaultRealm)
	setDefault(&c.Timeout, settings.DefaultTimeout)
	setDefault(&c.MaxInFlight, defaultMaxInFlight)
	setDefault(&c.CacheTTL, defaultCacheTTL)
	setDefault(&c.CacheMaxSize, defaultCacheMaxSize)
	if c.DisableCache {
		c.CacheMaxSize = 0
	}
	setDefault(&c.Logger, slog.Default())
	if len(os.Args) > 0 {
		setDefault(&c.ServiceName, filepath.Base(os.Args[0]))
	}
	if c.AuditWriter == nil {
		c.AuditWriter = os.Stdout
	}
}

func setDefault[T comparable](field *T, value T) {
	var zero T
	if *field == zero {
		*field = value
	}
}
