package umaauthz

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/check/flight"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// An Authorizer makes decisions. Build one with New and share it: it is safe for concurrent use.
type Authorizer struct {
	names         names.Rules
	timeout       time.Duration
	requireTenant bool

	cache    *cache.Cache[allow]
	cacheTTL time.Duration
	verified *cache.Cache[identity] // by the token's hash
	flights  flight.Group[flightKey, Decision]

	realms         realms
	verifyInOutage atomic.Bool
	shadow         *shadow // nil without one

	service       string
	trail         *audit.Queue // nil without a destination
	auditRequired bool
	actors        *cache.Cache[actor] // by the token's hash; nil without Config.AuditExtended
	observer      Observer
	tracer        Tracer
	logger        *slog.Logger

	life *lifetime
}

// New checks the configuration and returns an Authorizer. It never waits for the network.
func New(cfg Config) (*Authorizer, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg.setDefaults()
	a := &Authorizer{
		names:         cfg.nameRules(),
		timeout:       cfg.Timeout,
		requireTenant: cfg.RequireTenant,
		cache:         cache.New[allow](cfg.CacheMaxSize),
		cacheTTL:      cfg.CacheTTL,
		verified:      cache.New[identity](cmp.Or(cfg.CacheMaxSize, defaultCacheMaxSize)),
		auditRequired: cfg.AuditRequired,
		service:       cfg.ServiceName,
		observer:      cfg.Observer,
		tracer:        cfg.Tracer,
		logger:        cfg.Logger,
		life:          newLifetime(),
	}
	var err error
	if a.realms, err = newRealms(&cfg, a.life); err != nil {
		return nil, err
	}
	main := a.realms.main
	if main.feed, err = newFollower(&cfg, main, a.cache); err != nil {
		return nil, err
	}
	if a.trail, err = newTrail(&cfg); err != nil {
		return nil, err
	}
	if cfg.AuditExtended && a.trail != nil {
		a.actors = cache.New[actor](cmp.Or(cfg.CacheMaxSize, defaultCacheMaxSize))
	}
	a.realms.each(func(r *realm) { r.start(a.life) })
	if main.shadow != nil {
		a.shadow = newShadow(&cfg)
	}
	return a, nil
}

func (a *Authorizer) made() bool { return a != nil && a.life != nil }

var notMade = refuse(ReasonPDPUnavailable, "the Authorizer was not made by New")

// KeepSigningKeys fetches the realm's keys and keeps them current, even if no fallback rule or
// bootstrap admin needs them. Decision.Caller is then known in an outage too.
func (a *Authorizer) KeepSigningKeys() {
	if a.made() {
		a.verifyInOutage.Store(true)
		a.realms.each((*realm).needKeys)
	}
}

// NameRules are the rules in force, so that a guard can check its table at start-up.
func (a *Authorizer) NameRules() NameRules {
	if a.made() && a.names == names.Keycloak {
		return NameRulesKeycloak
	}
	return NameRulesContract
}

// IgnoresAttributes reports whether the policies decide without a request's Attributes, as Keycloak's do
// unless Config.PushAttributes is set. AttributeTenant counts in any case.
func (a *Authorizer) IgnoresAttributes() bool {
	return a.made() && a.realms.main.engines.ignoresAttributes
}

// Issuer is the iss of the main realm's tokens, which is where clients log in. Until the realm's keys
// have been fetched, it is worked out from the settings.
func (a *Authorizer) Issuer() string {
	if !a.made() {
		return ""
	}
	main := a.realms.main
	return cmp.Or(main.issuer, main.keys.PublishedIssuer(), main.cfg.mainIssuer())
}

// CacheTTL is the longest that an allow is cached. It is zero if the cache is off.
func (a *Authorizer) CacheTTL() time.Duration {
	if !a.made() || a.cache.Off() {
		return 0
	}
	return a.cacheTTL
}

// Close ends the checks under way with a denial, writes the queued audit events while ctx lasts,
// and leaves no goroutine. Its error says what could not be written. Later checks are denied.
func (a *Authorizer) Close(ctx context.Context) error {
	if !a.made() {
		return nil
	}
	a.life.end(ctx)
	var err error
	if a.trail != nil {
		err = a.trail.Close(ctx)
	}
	if a.shadow != nil {
		a.shadow.close(ctx)
	}
	a.realms.each(func(r *realm) { r.close(ctx) })
	return err
}
