package umaauthz

import (
	"errors"
	"fmt"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/feed/events"
)

// A SyncMode says how closely an Authorizer follows the changes in Keycloak. See docs/sync.md.
type SyncMode string

const (
	// SyncOff is the default, and follows nothing: a cached allow lasts for the TTL.
	SyncOff SyncMode = "off"
	// SyncEvents reads Keycloak's events, and within a second ends the allows that they touch.
	SyncEvents SyncMode = "events"
	// SyncLocal also keeps a copy of the rules, and decides in process where that is certain.
	// The program must import umaauthz/local.
	SyncLocal SyncMode = "local"
)

const (
	maxSessionTime = 24 * time.Hour
	maxLookback    = 90 * 24 * time.Hour
)

func (c *Config) syncs() bool { return c.Sync == SyncEvents || c.Sync == SyncLocal }

func (c *Config) validateSync() error {
	var problems []error
	fail := func(setting, format string, args ...any) {
		problems = append(problems, fmt.Errorf(setting+" "+format, args...))
	}
	const addImport = `which this program has not linked; add: import _ "github.com/umaauthz/rbac/umaauthz/%s"`
	if c.SyncSessionTime < 0 || c.SyncSessionTime > maxSessionTime {
		fail(settings.SyncSessionTime, "must be above 0 and at most %.0f", maxSessionTime.Seconds())
	}
	if c.SyncLookback < 0 || c.SyncLookback > maxLookback {
		fail(settings.SyncLookback, "must be above 0 and at most %.0f", maxLookback.Seconds())
	}
	switch {
	case c.Sync != "" && c.Sync != SyncOff && !c.syncs():
		fail(settings.Sync, "must be %s, %s or %s", SyncOff, SyncEvents, SyncLocal)
	case c.Sync != SyncLocal:
	case feed.Local == nil:
		fail(settings.Sync, "is local, "+addImport, "local")
	case !c.keycloakAlone():
		fail(settings.Sync, "is local, which decides by Keycloak's rules alone; with another %s, use events", settings.Provider)
	case c.DisableCache:
		fail(settings.Sync, "is local, which needs the cache; turn the cache on, or use events")
	}
	switch {
	case !c.syncs():
	case c.SyncURL != "" && feed.OpenStream == nil:
		fail(settings.SyncURL, "needs the Valkey client, "+addImport, "valkey")
	case c.SyncURL != "" && c.ResourceServerID == "":
		fail(settings.SyncURL, "needs %s, which is part of the stream's name", settings.ResourceServerID)
	case c.SyncURL == "" && c.KeycloakURL == "":
		fail(settings.Sync, "needs %s, or %s", settings.KeycloakURL, settings.SyncURL)
	case c.SyncURL == "":
		problems = append(problems, c.serviceAccount().Validate())
	}
	return errors.Join(problems...)
}

// newSource sends nothing.
func newSource(cfg *Config) (feed.Source, error) {
	if cfg.SyncURL != "" {
		return feed.OpenStream(feed.StreamOptions{
			URL: cfg.SyncURL, CAFile: cfg.CAFile, Realm: cfg.Realm, ResourceServer: cfg.ResourceServerID,
			PublicKeys: cfg.SyncPublicKeys,
		})
	}
	opts := events.Options{Keycloak: cfg.keycloakOptions(), Account: cfg.serviceAccount(), ResourceServer: cfg.ResourceServerID, Lookback: cfg.SyncLookback}
	opts.Keycloak.Timeout = cfg.Timeout
	if cfg.Sync == SyncLocal {
		opts.RulesTTL = cfg.CacheTTL
	}
	return events.New(opts)
}
