package doctor

import (
	"context"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/umaauthz"
)

// examineStream follows the relay as a replica would, and reports that replica's status.
func examineStream(ctx context.Context, s *setup, found Finding) []Finding {
	// The rules are of no use without the realm's keys.
	wantRules := s.Sync == umaauthz.SyncLocal && found.Status == Pass
	var status *umaauthz.SyncStatus
	stream, skipped := checkSyncStream.after(s.syncSettings())
	if !skipped {
		var err error
		status, err = followStream(ctx, s, wantRules)
		stream = judgeStream(status, err)
	}
	if s.Sync != umaauthz.SyncLocal {
		return []Finding{stream}
	}
	return []Finding{stream, judgePublishedRules(status, stream, found)}
}

func followStream(ctx context.Context, s *setup, wantRules bool) (*umaauthz.SyncStatus, error) {
	cfg := umaauthz.Config{
		FallbackConfigPath: os.DevNull, Logger: slog.New(slog.DiscardHandler), Timeout: s.Timeout, CacheTTL: s.CacheTTL,
		KeycloakURL: s.KeycloakURL, Realm: s.Realm, ResourceServerID: s.ResourceServerID, KeycloakHost: s.KeycloakHost, CAFile: s.CAFile,
		Sync: s.Sync, SyncURL: s.SyncURL, SyncPublicKeys: s.SyncPublicKeys,
	}
	if !s.KeycloakDecides() {
		cfg.Backend = denyAll{}
	}
	replica, err := umaauthz.New(cfg)
	if err != nil {
		return nil, err
	}
	defer func() { _ = replica.Close(ctx) }() // It has no events to lose.

	// A replica takes MaxLag to find that no relay writes.
	limited, cancel := context.WithTimeout(ctx, s.Timeout+feed.MaxLag)
	defer cancel()
	for tick := time.Tick(20 * time.Millisecond); ; <-tick {
		status := replica.Status().Sync
		state := feed.State(status.State)
		if pending := state == feed.Starting || state == feed.Live && wantRules && !status.Local.On; !pending || limited.Err() != nil {
			return status, nil
		}
	}
}

func judgeStream(status *umaauthz.SyncStatus, err error) Finding {
	if err != nil {
		return checkSyncStream.fail("%s", strings.ReplaceAll(err.Error(), "\n", ", and ")).fix("correct the setting; 'rbacctl help settings' describes it")
	}
	notLive := checkSyncStream.fail("the feed is %s: %s", status.State, status.Problem)
	switch feed.State(status.State) {
	case feed.Live:
		return checkSyncStream.pass("a relay with a trusted key publishes Keycloak's events, and is up to date")
	case feed.Down:
		return notLive.fix("check that Valkey and 'rbacctl relay' run, and compare %s and %s with the relay's settings and /status", settings.SyncURL, settings.SyncPublicKeys)
	}
	return notLive.fix("run 'rbacctl doctor --sync %s --sync-url=' with the relay's settings, to check its account and the realm", status.Mode)
}

func judgePublishedRules(status *umaauthz.SyncStatus, stream, found Finding) Finding {
	if skipped, ok := checkSyncRules.after(stream, found); ok {
		return skipped
	}
	if !status.Local.On {
		return checkSyncRules.fail("no decision can be made in process: %s", status.Local.Problem).
			fix("run the relay with %s=local and a %s no longer than this one, and read rulesError in its /status", settings.Sync, settings.CacheTTL)
	}
	return checkSyncRules.pass("the relay publishes a fresh copy of the rules")
}
