package parity_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const adminRule = `{"version": 1, "$comment": "x", "pdp_unavailable_fallback": {"ui": {"mode": "realm_role", "role": "admin"}}}`

// A duel asks the Go library and one runner the same questions, for the corners that the
// cases of "rbacctl parity" leave out.
type duel struct {
	*session
	authz *umaauthz.Authorizer
	trail bytes.Buffer
}

func settingsFor(kc *umaauthztest.Server, more map[string]string) map[string]string {
	settings := map[string]string{
		"KEYCLOAK_URL": kc.URL, "KEYCLOAK_RESOURCE_SERVER_ID": kc.ResourceServerID,
		"RBAC_FALLBACK_CONFIG_PATH": os.DevNull, "RBAC_SERVICE_NAME": "test",
	}
	maps.Copy(settings, more)
	return settings
}

func newDuel(t *testing.T, l language, kc *umaauthztest.Server, more map[string]string) *duel {
	t.Helper()
	settings := settingsFor(kc, more)
	settings["AUDIT_STDOUT_ENABLED"] = "true"
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return settings[name] })
	if err != nil {
		t.Fatal(err)
	}
	d := &duel{session: start(t, l.runner, settings)}
	cfg.AuditWriter, cfg.Logger = &d.trail, slog.New(slog.DiscardHandler)
	if d.authz, err = umaauthz.New(cfg); err != nil {
		t.Fatal(err)
	}
	return d
}

// check asks both helpers, and expects the same answer from each, which must contain want.
func (d *duel) check(token, resource, scope, want string) {
	d.t.Helper()
	decision := d.authz.Require(d.t.Context(), token, resource, scope)
	ours := fmt.Sprint(decision.Allowed, " ", decision.Reason, " ", decision.Source)
	if theirs := d.ask(token, resource, scope); theirs != ours || !strings.Contains(ours, want) {
		d.t.Errorf("question %d, %.40q#%.40q: the runner says %q and Go %q; want %q", d.asked, resource, scope, theirs, ours, want)
	}
}

// end compares the audit events.
func (d *duel) end() {
	d.t.Helper()
	d.finish()
	if err := d.authz.Close(d.t.Context()); err != nil {
		d.t.Fatal(err)
	}
	ours, theirs := strings.Split(strings.TrimSpace(d.trail.String()), "\n"), d.Events()
	if len(ours) != d.asked || len(theirs) != d.asked {
		d.t.Fatalf("%d questions made %d events in Go and %d in the runner", d.asked, len(ours), len(theirs))
	}
	for i := range ours {
		if !maps.Equal(d.sharedFields(ours[i]), d.sharedFields(theirs[i])) {
			d.t.Errorf("event %d differs:\n%s\n%s", i+1, ours[i], theirs[i])
		}
	}
}

func (d *duel) sharedFields(event string) (fields map[string]any) {
	d.t.Helper()
	if err := json.Unmarshal([]byte(strings.TrimPrefix(event, "AUDIT ")), &fields); err != nil {
		d.t.Fatal(err)
	}
	for _, own := range []string{"_id", "source", "ts"} {
		delete(fields, own)
	}
	return fields
}
