package umaauthz_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestExtendedEvents(t *testing.T) {
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	server := umaauthztest.NewServer(t)
	server.Grant("bob", "rag#query")
	server.Define("rag#ingest")
	token := server.Token(umaauthztest.User{Name: "bob", Claims: map[string]any{"azp": "agent", "org": []string{"acme", "beta"}}})
	forged := token[:strings.LastIndex(token, ".")] + ".AAAA"
	run := func(extended bool) string {
		var out strings.Builder
		cfg := server.Config()
		cfg.AuditExtended, cfg.TenantClaim, cfg.AuditSinks = extended, "org", []audit.Sink{audit.NewWriterSink(&out, "")}
		a, err := umaauthz.New(cfg)
		must(t, err)
		ctx, req := traceid.With(t.Context(), trace), umaauthz.Request{Token: token}
		a.Require(ctx, token, "rag", "query")
		a.Require(ctx, token, "rag", "query")
		a.CheckAll(ctx, req, []umaauthz.Pair{{Resource: "rag", Scope: "query"}, {Resource: "rag", Scope: "ingest"}})
		a.Authenticate(ctx, req)
		a.Refuse(ctx, req, "the route is not listed")
		for _, tenant := range []string{"beta", "beta", "other"} {
			a.Check(ctx, umaauthz.Request{Token: token, Resource: "rag", Scope: "query", Attributes: map[string]any{umaauthz.AttributeTenant: tenant}})
		}
		a.Require(ctx, forged, "rag", "query")
		a.Refuse(ctx, umaauthz.Request{Token: forged}, "the route is not listed")
		must(t, a.Close(ctx))
		return out.String()
	}
	var got []string
	for line := range strings.Lines(run(true)) {
		var e audit.Event
		must(t, json.Unmarshal([]byte(line), &e))
		if got = append(got, fmt.Sprintf("%t %s %s/%s/%s", e.Allowed, e.PDP, e.ClientID, e.Tenant, e.ObjectTenant)); e.TraceID != trace || !strings.HasSuffix(line, `"version":2}`+"\n") {
			t.Errorf("the trace id or the version is missing: %s", line)
		}
	}
	if want := []string{
		"true keycloak agent/acme/", "true cache agent/acme/", "true cache agent/acme/", "false keycloak agent/acme/",
		"true local agent/acme/", "false local agent/acme/",
		"true keycloak agent/beta/beta", "true cache agent/beta/beta", "false local agent/acme/other",
		"false keycloak //", "false local //",
	}; !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
	plain := run(false)
	for _, field := range []string{"clientId", "enant", "traceId", "version"} {
		if strings.Contains(plain, field) {
			t.Errorf("without the setting, the trail has %q:\n%s", field, plain)
		}
	}
}
