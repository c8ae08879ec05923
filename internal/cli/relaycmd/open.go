package relaycmd

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/feed/events"
	"github.com/umaauthz/rbac/internal/feed/stream"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local" // reads the rules
)

// A Relay is a poller joined to a stream. It can be run once.
type Relay struct {
	poller    *events.Poller
	publisher *stream.Relay
	log       *slog.Logger
}

// Open builds a relay from the library's settings and a signing key. It sends nothing.
func Open(cfg umaauthz.Config, keyFile string) (*Relay, error) {
	if err := validate(&cfg, keyFile); err != nil {
		return nil, err
	}
	key, err := stream.ReadKey(keyFile)
	if err != nil {
		return nil, fmt.Errorf("the signing key: %w", err)
	}
	r := &Relay{log: cmp.Or(cfg.Logger, slog.Default())}
	realm := cmp.Or(cfg.Realm, keycloak.DefaultRealm)
	polling := events.Options{
		Keycloak: keycloak.Options{
			URL: cfg.KeycloakURL, Realm: realm, Host: cfg.KeycloakHost, CAFile: cfg.CAFile,
			HTTPClient: cfg.HTTPClient, Timeout: cmp.Or(cfg.Timeout, settings.DefaultTimeout),
		},
		Account: login.Account{
			ClientID: cmp.Or(cfg.ServiceClientID, cfg.ResourceServerID), Secret: cfg.ServiceClientSecret, SecretFile: cfg.ServiceClientSecretFile,
		},
		ResourceServer: cfg.ResourceServerID, Lookback: cfg.SyncLookback,
	}
	if cfg.Sync != umaauthz.SyncEvents {
		polling.RulesTTL = cmp.Or(cfg.CacheTTL, settings.DefaultCacheTTL)
	}
	if r.poller, err = events.New(polling); err != nil {
		return nil, err
	}
	r.publisher, err = stream.NewRelay(stream.RelayOptions{
		URL: cfg.SyncURL, CAFile: cfg.CAFile, Realm: realm, ResourceServer: cfg.ResourceServerID,
		Key: key, Lookback: cmp.Or(cfg.SyncLookback, events.DefaultLookback), Logger: r.log,
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// validate names every setting that is missing.
func validate(cfg *umaauthz.Config, keyFile string) error {
	problems := settings.NewReader(nil)
	if cfg.KeycloakURL == "" {
		problems.Fail(settings.KeycloakURL, "is not set; give Keycloak's base URL")
	}
	if cfg.ResourceServerID == "" {
		problems.Fail(settings.ResourceServerID, "is not set; name the client that owns the resources")
	}
	if cfg.SyncURL == "" {
		problems.Fail(settings.SyncURL, "is not set; name the Valkey to publish to, such as valkey://127.0.0.1:6379")
	}
	if keyFile == "" {
		problems.Fail("--signing-key-file", "is not given, nor is "+settings.SyncSigningKeyFile+"; make a key with 'rbacctl relay keygen FILE'")
	}
	switch cfg.Sync {
	case umaauthz.SyncEvents:
	case "", umaauthz.SyncOff, umaauthz.SyncLocal:
		if cfg.DisableCache {
			problems.Fail(settings.CacheTTL, "says how often the relay reads the rules; turn the cache on, or set "+settings.Sync+"=events")
		}
	default:
		problems.Fail(settings.Sync, "must be off, events or local")
	}
	return problems.Err()
}

// Run polls and publishes until ctx ends.
func (r *Relay) Run(ctx context.Context) { r.publisher.Run(ctx, r.poller) }

// Status may be called at any time.
func (r *Relay) Status() stream.Status { return r.publisher.Status() }
