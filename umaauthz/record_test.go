package umaauthz_test

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// A gatedSink takes nothing until it is opened, and then counts the allows.
type gatedSink struct {
	open   chan struct{}
	allows atomic.Int64
}

func (g *gatedSink) Write(ctx context.Context, batch []audit.Event) error {
	select {
	case <-g.open:
	case <-ctx.Done():
		return ctx.Err()
	}
	for i := range batch {
		if batch[i].Allowed {
			g.allows.Add(1)
		}
	}
	return nil
}

func TestNothingOverridesARequiredAudit(t *testing.T) {
	server, sink := newKeycloak(t), &gatedSink{open: make(chan struct{})}
	cfg := guarded(t, server)
	cfg.AuditRequired, cfg.AuditSinks, cfg.Logger = true, []audit.Sink{sink}, slog.New(slog.DiscardHandler)
	cfg.BootstrapAdminEmails = []string{alice.Email}
	a, err := umaauthz.New(cfg)
	must(t, err)
	defer a.Close(t.Context())
	a.KeepSigningKeys()
	eventually(t, func() bool { return a.Status().Keys.Origin == "keycloak" })

	long, allows := strings.Repeat("x", 1024), int64(0)
	request := func(token, resource, scope string) umaauthz.Request {
		return umaauthz.Request{Token: token, Resource: resource, Scope: scope, Route: long, RequestID: long}
	}
	check := func(token, resource, scope string) umaauthz.Decision {
		d := a.Check(t.Context(), request(token, resource, scope))
		if d.Allowed {
			allows++
		}
		return d
	}
	wantNoRoom := func(d umaauthz.Decision) {
		t.Helper()
		if expect(t, d, unavailable, "RBAC_AUDIT_REQUIRED"); d.Outage || d.MayFailOpen() {
			t.Errorf("it counts as an outage: %+v", d)
		}
	}
	fill := func(token string) {
		for range 100_000 {
			if !check(token, "rag", "query").Allowed {
				return
			}
		}
	}
	admin, user := server.Token(alice), server.Token(bob)
	otherAdmin := server.Token(with(alice, map[string]any{"email": "other@example.com"}))
	fill(admin)
	wantNoRoom(check(admin, "rag", "query"))     // a cache hit
	wantNoRoom(check(admin, "admin_ui", "view")) // Keycloak's allow
	wantNoRoom(check(admin, "rag", "admin"))     // a bootstrap admin
	for _, d := range a.CheckAll(t.Context(), request(admin, "", ""), []umaauthz.Pair{{Resource: "rag", Scope: "query"}, {Resource: "rag", Scope: "admin"}}) {
		wantNoRoom(d)
	}
	expect(t, check(otherAdmin, "rag", "admin"), denied)
	expect(t, check(user, "rag", "query"), "OK keycloak") // One subject leaves room for another.

	server.Down()
	wantNoRoom(check(otherAdmin, "admin_ui", "view")) // the fallback
	wantNoRoom(check(otherAdmin, "rag", "admin"))     // what a fail-open route would serve
	if d := check(user, "rag", "admin"); !d.MayFailOpen() {
		t.Errorf("a refusal that was recorded may not fail open: %+v", d)
	}
	for range 10_000 {
		check("", "rag", "query")
	}
	close(sink.open)
	eventually(t, func() bool { return a.Status().Audit.Queued == 0 })
	expect(t, check(otherAdmin, "admin_ui", "view"), fellBack)
	must(t, a.Close(t.Context()))
	if s := a.Status().Audit; sink.allows.Load() != allows || s.NoRoom != 8 || s.DroppedAnonymous == 0 {
		t.Errorf("%d of %d allows are recorded; %+v", sink.allows.Load(), allows, s)
	}
}

func TestDenialsThatNoRouteServesLeaveRoomForAllows(t *testing.T) {
	server, sink := newKeycloak(t), &gatedSink{open: make(chan struct{})}
	cfg := guarded(t, server)
	cfg.AuditRequired, cfg.AuditSinks, cfg.Logger = true, []audit.Sink{sink}, slog.New(slog.DiscardHandler)
	a, err := umaauthz.New(cfg)
	must(t, err)
	defer a.Close(t.Context())
	defer close(sink.open)
	eventually(t, func() bool { return a.Status().Keys.Origin == "keycloak" })
	long := strings.Repeat("x", 1024)
	req := umaauthz.Request{Token: server.Token(alice), Resource: "rag", Scope: "query", Route: long, RequestID: long}
	server.Down()
	for i := 0; a.Status().Audit.Dropped == 0; i++ {
		if d := a.Check(t.Context(), req); !d.Outage || !d.Caller.Known || d.MayFailOpen() || i > 200_000 {
			t.Fatalf("denial %d: %+v", i, d)
		}
	}
	req.Resource, req.Scope = "admin_ui", "view"
	expect(t, a.Check(t.Context(), req), fellBack)
}

func TestARequiredAuditNeedsADestination(t *testing.T) {
	cfg := newKeycloak(t).Config()
	cfg.AuditRequired = true
	if _, err := umaauthz.New(cfg); err == nil || !strings.Contains(err.Error(), "RBAC_AUDIT_REQUIRED") {
		t.Errorf("got %v", err)
	}
}
