// Package settings lists every setting once, for the library, the command line and the docs.
package settings

import "time"

// Defaults that more than one package needs.
const (
	DefaultTimeout  = 5 * time.Second
	DefaultCacheTTL = time.Minute
	DefaultMongoDB  = "caipe"
)

// The names of the environment variables.
const (
	KeycloakURL      = "KEYCLOAK_URL"
	Realm            = "KEYCLOAK_REALM"
	ResourceServerID = "KEYCLOAK_RESOURCE_SERVER_ID"
	KeycloakHost     = "RBAC_KEYCLOAK_HOST"
	CAFile           = "RBAC_CA_FILE"
	Timeout          = "RBAC_TIMEOUT_SECONDS"
	ExactScopes      = "RBAC_EXACT_SCOPES"
	PushAttributes   = "RBAC_PUSH_ATTRIBUTES"
	NameRules        = "RBAC_NAME_RULES"
	CacheTTL         = "RBAC_CACHE_TTL_SECONDS"
	CacheMaxSize     = "RBAC_CACHE_MAX_SIZE"
	BootstrapAdmins  = "BOOTSTRAP_ADMIN_EMAILS"
	UnverifiedEmail  = "RBAC_BOOTSTRAP_UNVERIFIED_EMAIL"
	FallbackPath     = "RBAC_FALLBACK_CONFIG_PATH"
	TrustTokens      = "RBAC_TRUST_TOKENS" //nolint:gosec // A name, not a credential.
	Issuer           = "RBAC_ISSUER"
	JWKSFile         = "RBAC_JWKS_FILE"
	StateDir         = "RBAC_STATE_DIR"
	ServiceName      = "RBAC_SERVICE_NAME"
	MongoURI         = "MONGODB_URI"
	MongoDB          = "MONGODB_DB"
	MongoDatabase    = "MONGODB_DATABASE"
	AuditCollection  = "AUDIT_COLLECTION"
	SpoolMaxMB       = "RBAC_SPOOL_MAX_MB"
	AuditFile        = "AUDIT_FILE"
	AuditRequired    = "RBAC_AUDIT_REQUIRED"
	AuditExtended    = "RBAC_AUDIT_EXTENDED"
	AuditStdout      = "AUDIT_STDOUT_ENABLED"
	MaxInFlight      = "RBAC_MAX_IN_FLIGHT"
	Audience         = "RBAC_AUDIENCE"
	Issuers          = "RBAC_ISSUERS"
	TenantClaim      = "RBAC_TENANT_CLAIM"
	CrossTenantRoles = "RBAC_CROSS_TENANT_ROLES"
	RequireTenant    = "RBAC_REQUIRE_TENANT"

	Sync                = "RBAC_SYNC"
	ServiceClientID     = "RBAC_SERVICE_CLIENT_ID"
	ServiceClientSecret = "RBAC_SERVICE_CLIENT_SECRET" //nolint:gosec // A name, not a credential.
	ServiceSecretFile   = ServiceClientSecret + FileSuffix
	SyncSessionTime     = "RBAC_SYNC_SESSION_SECONDS"
	SyncLookback        = "RBAC_SYNC_LOOKBACK_SECONDS"
	SyncURL             = "RBAC_SYNC_URL"
	SyncPublicKeys      = "RBAC_SYNC_PUBLIC_KEYS"

	Provider          = "AUTHZ_PROVIDER"
	ProviderResources = "RBAC_PROVIDER_RESOURCES"
	ShadowProvider    = "RBAC_SHADOW_PROVIDER"
	OPAEndpoint       = "EXTERNAL_AUTHZ_ENDPOINT"
	OPAToken          = "EXTERNAL_AUTHZ_TOKEN" //nolint:gosec // A name, not a credential.
	OpenFGAURL        = "OPENFGA_HTTP"
	OpenFGAStoreID    = "OPENFGA_STORE_ID"
	OpenFGAStoreName  = "OPENFGA_STORE_NAME"
	OpenFGAModelID    = "OPENFGA_MODEL_ID"
	OpenFGAToken      = "OPENFGA_API_TOKEN" //nolint:gosec // A name, not a credential.
	AuthZENURL        = "AUTHZEN_URL"
	AuthZENToken      = "AUTHZEN_TOKEN" //nolint:gosec // A name, not a credential.
	AuthZENSearch     = "AUTHZEN_SEARCH"
	RolesFile         = "RBAC_ROLES_FILE"
	RolesClaim        = "RBAC_ROLES_CLAIM"
	RealmFile         = "RBAC_REALM_FILE"
)

// A Setting is one variable and the flag that overrides it.
type Setting struct {
	Env, Flag, Help string
	Bool            bool
	Secret          bool // its value may hold a password
}

// All is every setting, in the order of the manual.
var All = []Setting{
	{Env: KeycloakURL, Flag: "keycloak-url", Help: "Keycloak's base URL, without /realms/"},
	{Env: Realm, Flag: "realm", Help: "the realm (default caipe)"},
	{Env: ResourceServerID, Flag: "resource-server-id", Help: "the client that owns the resources"},
	{Env: KeycloakHost, Flag: "keycloak-host", Help: "the Host header to send, if the tokens' issuer has a different host than the URL"},
	{Env: CAFile, Flag: "ca-file", Help: "PEM certificates to trust beside the system's"},
	{Env: Timeout, Flag: "timeout-seconds", Help: "the time limit of one check (default 5)"},
	{Env: MaxInFlight, Flag: "max-in-flight", Help: "how many requests the backend gets at one time (default 256)"},
	{Env: ExactScopes, Flag: "exact-scopes", Bool: true, Help: "true asks for the granted scopes in one request; false, which is unsafe, never confirms an allow"},
	{Env: PushAttributes, Flag: "push-attributes", Bool: true, Help: "send a check's attributes to Keycloak's policies; needs the service client's secret"},
	{Env: NameRules, Flag: "name-rules", Help: "contract (the default) or keycloak, which takes dots, capitals and more"},
	{Env: CacheTTL, Flag: "cache-ttl-seconds", Help: "how long an allow is cached (default 60; 0 turns the cache off)"},
	{Env: CacheMaxSize, Flag: "cache-max-size", Help: "how many allows are cached (default 10000; 0 turns the cache off)"},
	{Env: BootstrapAdmins, Flag: "bootstrap-admin-emails", Help: "comma-separated addresses that are allowed everything"},
	{Env: UnverifiedEmail, Flag: "bootstrap-unverified-email", Bool: true, Help: "unsafe: match bootstrap admins on unverified addresses and user names"},
	{Env: FallbackPath, Flag: "fallback-config-path", Help: "the rules for an outage (default /etc/keycloak/realm-config-extras.json)"},
	{Env: TrustTokens, Flag: "trust-tokens", Bool: true, Help: "unsafe: take every token's signature and issuer as already verified"},
	{Env: Issuer, Flag: "issuer", Help: "the issuer of trusted tokens (default: what Keycloak publishes)"},
	{Env: Audience, Flag: "audience", Help: "a value that every token's aud claim must hold (default: not checked)"},
	{Env: JWKSFile, Flag: "jwks-file", Help: "signing keys to use until Keycloak's own arrive"},
	{Env: StateDir, Flag: "state-dir", Help: "a private folder for what must survive a restart"},
	{Env: ServiceName, Flag: "service-name", Help: "the service named in audit events (default: the program's name)"},
	{Env: MongoURI, Flag: "mongodb-uri", Secret: true, Help: "the MongoDB that keeps the audit trail"},
	{Env: MongoDB, Flag: "mongodb-db", Help: "its database (default caipe)"},
	{Env: MongoDatabase, Flag: "mongodb-database", Help: "its database, where MONGODB_DB is unset"},
	{Env: AuditCollection, Flag: "audit-collection", Help: "its collection (default authz_decisions)"},
	{Env: SpoolMaxMB, Flag: "spool-max-mb", Help: "MiB of events that may wait in the state folder for MongoDB (default 256)"},
	{Env: AuditFile, Flag: "audit-file", Help: "a JSON Lines file that keeps the audit trail"},
	{Env: AuditStdout, Flag: "audit-stdout-enabled", Bool: true, Help: "print each audit event as a line that starts with AUDIT"},
	{Env: AuditRequired, Flag: "audit-required", Bool: true, Help: "deny a check whose allow cannot be queued for the audit trail"},
	{Env: AuditExtended, Flag: "audit-extended", Bool: true, Help: "add the client, the tenant and the trace id to each audit event"},
	{Env: Issuers, Flag: "issuers", Help: "comma-separated issuers of other realms whose tokens are accepted"},
	{Env: TenantClaim, Flag: "tenant-claim", Help: "the claim that holds a caller's tenant (default: the realm in iss)"},
	{Env: CrossTenantRoles, Flag: "cross-tenant-roles", Help: "comma-separated realm roles that may touch any tenant's objects"},
	{Env: RequireTenant, Flag: "require-tenant", Bool: true, Help: "deny a request that has no tenant_id attribute"},
	{Env: Sync, Flag: "sync", Help: "off (the default); events, to follow Keycloak's events; or local, to decide in process too"},
	{Env: ServiceClientID, Flag: "service-client-id", Help: "the service's own client, for events, pushed attributes and objects (default: the resource server)"},
	{Env: ServiceClientSecret, Flag: "service-client-secret", Secret: true, Help: "that client's secret"},
	{Env: ServiceSecretFile, Flag: "service-client-secret-file", Help: "a file that holds that secret"},
	{Env: SyncSessionTime, Flag: "sync-session-seconds", Help: "local: how long a session counts as alive after Keycloak's last word on it (default: the TTL)"},
	{Env: SyncLookback, Flag: "sync-lookback-seconds", Help: "how far back to read events at the start (default: an hour, or the realm's token lifespan if longer)"},
	{Env: SyncURL, Flag: "sync-url", Secret: true, Help: "the Valkey or Redis that a relay publishes to, to be read in place of polling"},
	{Env: SyncPublicKeys, Flag: "sync-public-keys", Help: "the relays' public keys, comma-separated"},
	{Env: Provider, Flag: "provider", Help: "the engine: keycloak (the default), opa, openfga, authzen, roles or realm; or several, comma-separated, which must all allow"},
	{Env: ProviderResources, Flag: "provider-resources", Help: "limits engines to some resources, as in openfga=doc:*,openfga=folder:*"},
	{Env: ShadowProvider, Flag: "shadow-provider", Help: "a second engine to compare with, which changes no answer"},
	{Env: OPAEndpoint, Flag: "external-authz-endpoint", Help: "opa: the full data URL of the decision"},
	{Env: OPAToken, Flag: "external-authz-token", Secret: true, Help: "opa: its bearer token, if it needs one"},
	{Env: OpenFGAURL, Flag: "openfga-http", Help: "openfga: the URL of its HTTP API"},
	{Env: OpenFGAStoreID, Flag: "openfga-store-id", Help: "openfga: the store"},
	{Env: OpenFGAStoreName, Flag: "openfga-store-name", Help: "openfga: the store, by its name"},
	{Env: OpenFGAModelID, Flag: "openfga-model-id", Help: "openfga: the authorization model (default: the latest)"},
	{Env: OpenFGAToken, Flag: "openfga-api-token", Secret: true, Help: "openfga: its API token, if it needs one"},
	{Env: AuthZENURL, Flag: "authzen-url", Help: "authzen: the base URL, without /access/v1"},
	{Env: AuthZENToken, Flag: "authzen-token", Secret: true, Help: "authzen: its bearer token, if it needs one"},
	{Env: AuthZENSearch, Flag: "authzen-search", Help: "authzen: what a list of permissions searches for, such as doc#read,doc#write"},
	{Env: RolesFile, Flag: "roles-file", Help: "roles: the role table, in JSON or YAML"},
	{Env: RolesClaim, Flag: "roles-claim", Help: "roles: the claim that holds a caller's roles (default realm_access.roles)"},
	{Env: RealmFile, Flag: "realm-file", Help: "realm: a realm export, to evaluate without a server"},
}
