package objects_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed/events"
	"github.com/umaauthz/rbac/internal/feed/stream"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
	"github.com/umaauthz/rbac/umaauthz/objects"
	_ "github.com/umaauthz/rbac/umaauthz/valkey"
)

// No allow outlasts the test by its TTL, so each that ends was ended by an event. The benchmark
// Revocation measures how soon one arrives.
func testReplicas(t *testing.T, w *world) {
	const ttl = time.Hour
	streamURL, publicKey := startRelay(t, w, ttl)
	local := w.process(t, func(cfg *umaauthz.Config) { cfg.Sync, cfg.CacheTTL = umaauthz.SyncLocal, ttl })
	relayed := w.process(t, func(cfg *umaauthz.Config) {
		cfg.Sync, cfg.CacheTTL, cfg.SyncURL, cfg.SyncPublicKeys = umaauthz.SyncLocal, ttl, streamURL, []string{publicKey}
	})
	replicas := []*world{local, relayed, w.process(t, func(cfg *umaauthz.Config) { cfg.Sync, cfg.CacheTTL = umaauthz.SyncEvents, ttl })}
	each := func(what string, holds func(*world) bool) {
		t.Helper()
		for i, r := range replicas {
			testenv.Eventually(t, fmt.Sprintf("replica %d %s", i, what), func() bool { return holds(r) })
		}
	}
	cached := func(who user, name string) {
		t.Helper()
		each("has cached "+name, func(r *world) bool { return r.check(t, who, name, "view").Source == umaauthz.SourceCache })
	}
	denied := func(who user, name string) {
		t.Helper()
		each("denies "+name, func(r *world) bool { return r.check(t, who, name, "view").Reason == umaauthz.ReasonNoCapability })
	}
	each("is ready", func(r *world) bool {
		status := r.authz.Status().Sync
		return status.State == "live" && (status.Local == nil || status.Local.On)
	})
	rulesRead := local.authz.Status().Sync.Local.RulesRead

	// The copies of the rules know neither the object nor the share, and must not answer for them.
	ctx, report := t.Context(), objects.Object{Name: "synced:1", Owner: w.ann.id, Scopes: scopes, Type: "report"}
	must(t, local.create(t, "bystander:1", w.cat))
	must(t, local.store.Create(ctx, report))
	must(t, local.store.Share(ctx, report.Name, "view", w.bob.id))
	for _, r := range replicas {
		r.holds(t, w.bob, report.Name, "view")
	}
	// Once an event that comes after the bystander's has been read, none can still drop its allow.
	cached(w.bob, report.Name)
	must(t, w.store.Unshare(ctx, report.Name, "view", w.bob.id))
	denied(w.bob, report.Name)
	cached(w.cat, "bystander:1")

	// This unshare deletes the ticket, and is cut off before its signal. The repeat finds no ticket.
	var wire cable
	var log logBuffer
	cfg := w.cfg
	cfg.HTTPClient, cfg.Logger = &http.Client{Transport: &wire}, log.logger()
	cutOff, err := objects.New(cfg, nil)
	must(t, err)
	must(t, w.store.Share(ctx, report.Name, "view", w.bob.id))
	cached(w.bob, report.Name)
	wire.left.Store(3)
	wantError(t, cutOff.Unshare(ctx, report.Name, "view", w.bob.id), nil, "cable")
	if !strings.Contains(log.String(), "object may have been unshared") {
		t.Errorf("the log is %q", log.String())
	}
	w.holds(t, w.bob, report.Name)
	must(t, w.store.Unshare(ctx, report.Name, "view", w.bob.id))
	denied(w.bob, report.Name)

	cached(w.ann, report.Name)
	must(t, w.store.Delete(ctx, report.Name))
	denied(w.ann, report.Name)
	for i, r := range replicas {
		if d := r.check(t, w.cat, "bystander:1", "view"); d.Source != umaauthz.SourceCache {
			t.Errorf("replica %d dropped another object's allow: %v", i, d)
		}
	}
	if now := local.authz.Status().Sync.Local; !now.On || !now.RulesRead.Equal(rulesRead) {
		t.Errorf("the copy of the rules went stale: %+v", now)
	}

	// An admin's edit keeps the object's attributes, and its event gives only the new name.
	w.edit(t, "bystander:1", func(r map[string]any) { r["name"] = "renamed:1" })
	denied(w.cat, "bystander:1")
	must(t, w.store.Delete(ctx, "renamed:1"))
}

// startRelay publishes the realm's events and rules to a Valkey of the test's own.
func startRelay(t *testing.T, w *world, ttl time.Duration) (url, publicKey string) {
	url = testenv.PrivateValkey(t).URL
	key, _, err := stream.NewKey()
	must(t, err)
	relay, err := stream.NewRelay(stream.RelayOptions{URL: url, Realm: w.realm.Name, ResourceServer: "api", Key: key})
	must(t, err)
	source, err := events.New(events.Options{
		Keycloak: keycloak.Options{URL: w.realm.URL, Realm: w.realm.Name}, Account: login.Account{ClientID: "follower", Secret: secret},
		ResourceServer: "api", RulesTTL: ttl,
	})
	must(t, err)
	var running sync.WaitGroup
	running.Go(func() { relay.Run(t.Context(), source) })
	t.Cleanup(running.Wait)
	return url, stream.PublicKey(key)
}
