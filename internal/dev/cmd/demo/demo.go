package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

const (
	realm          = "caipe"
	resourceServer = "caipe-platform"
)

// demo holds the stand-in that the story uses, and collects its output, decisions and problems.
type demo struct {
	keycloak *standin.Server
	authz    *umaauthz.Authorizer
	tokens   map[string]string // by user
	require  func(user, resource, scope string) umaauthz.Decision
	text     bytes.Buffer
	decided  []umaauthz.Decision
	problems []error
}

func run(ctx context.Context, out io.Writer, play func(*demo)) error {
	dir, err := os.MkdirTemp("", "umaauthz-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	keycloak, err := startKeycloak()
	if err != nil {
		return err
	}
	defer keycloak.Close()
	tokens, err := signTokens(keycloak)
	if err != nil {
		return err
	}
	authz, err := newAuthorizer(keycloak.URL(), dir)
	if err != nil {
		return err
	}

	d := &demo{keycloak: keycloak, authz: authz, tokens: tokens, require: func(user, resource, scope string) umaauthz.Decision {
		return authz.Require(ctx, tokens[user], resource, scope)
	}}
	d.printf("This is the real library on an embedded stand-in for Keycloak. For a real one, run \"make up\".\n")
	play(d)
	closeErr := authz.Close(ctx) // flushes the trail
	trailErr := d.showTrail(trailPath(dir))
	_, writeErr := d.text.WriteTo(out)
	return errors.Join(append(d.problems, closeErr, trailErr, writeErr)...)
}

func startKeycloak() (*standin.Server, error) {
	table := standin.NewTable(resourceServer)
	if err := errors.Join(table.Grant("bob", "rag#query"), table.Grant("carol", "rag#query"), table.Define("admin_ui#view")); err != nil {
		return nil, err
	}
	return standin.Start(standin.Config{RealmName: realm, Realm: table})
}

func signTokens(keycloak *standin.Server) (map[string]string, error) {
	tokens := map[string]string{}
	for name, roles := range map[string][]string{"alice": {"admin"}, "bob": {"chat_user"}, "carol": {"chat_user"}, "root": nil} {
		user := standin.User{Name: name, Email: name + "@example.com", EmailVerified: true, Roles: roles}
		token, err := keycloak.Token(user.Identity(resourceServer))
		if err != nil {
			return nil, err
		}
		tokens[name] = token
	}
	return tokens, nil
}

func trailPath(dir string) string { return filepath.Join(dir, "audit.jsonl") }

func newAuthorizer(keycloakURL, dir string) (*umaauthz.Authorizer, error) {
	extrasPath := filepath.Join(dir, "realm-config-extras.json")
	if err := os.WriteFile(extrasPath, []byte(extras), 0o600); err != nil {
		return nil, err
	}
	return umaauthz.New(umaauthz.Config{
		KeycloakURL:          keycloakURL,
		Realm:                realm,
		ResourceServerID:     resourceServer,
		Sync:                 umaauthz.SyncEvents,
		ServiceClientSecret:  standin.ServiceSecret,
		BootstrapAdminEmails: []string{"root@example.com"},
		FallbackConfigPath:   extrasPath,
		ServiceName:          "demo",
		AuditFile:            trailPath(dir),
		HTTPClient:           &http.Client{Transport: &http.Transport{}}, // no proxy from the environment
		Logger:               slog.New(slog.DiscardHandler),
	})
}

func (d *demo) printf(format string, args ...any) { fmt.Fprintf(&d.text, format, args...) }

func (d *demo) say(heading string) { d.printf("\n%s\n", heading) }

// check shows the decision that the library made, and notes when it is not the one expected.
func (d *demo) check(title, user, pair string, reason umaauthz.Reason, source umaauthz.Source) {
	resource, scope, _ := strings.Cut(pair, "#")
	got := d.require(user, resource, scope)
	d.decided = append(d.decided, got)
	verdict := "denied"
	if got.Allowed {
		verdict = "allowed"
	}
	d.printf("  %-27s %-6s %-14s %-8s %-21s %s\n", title, user, pair, verdict, got.Reason, got.Source)
	if got.Reason != reason || got.Source != source || got.Allowed != strings.HasPrefix(string(reason), "OK") {
		d.problems = append(d.problems, fmt.Errorf("%s: expected %s from %s, got %+v", title, reason, source, got))
	}
}

// logOut ends the user's session, and waits until the library has read that event. It makes no check
// meanwhile, since each would be in the trail.
func (d *demo) logOut(user string) {
	const patience = time.Minute
	known, start := d.authz.Status().Sync.Changes, time.Now()
	d.keycloak.Logout(d.tokens[user])
	for ; time.Since(start) < patience; time.Sleep(time.Millisecond) {
		if sync := d.authz.Status().Sync; sync.Changes > known && sync.Through.After(start) {
			d.printf("  %s logs out. The library has read that event %d ms later.\n", user, time.Since(start).Milliseconds())
			return
		}
	}
	d.problems = append(d.problems, fmt.Errorf("the logout was not noticed: %+v", *d.authz.Status().Sync))
}

// showTrail reads the audit file back, and requires one matching event for each decision.
func (d *demo) showTrail(path string) error {
	trail, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return err
	}
	lines := strings.Split(strings.TrimSpace(string(trail)), "\n")
	if len(lines) != len(d.decided) {
		return fmt.Errorf("the trail has %d events for %d decisions", len(lines), len(d.decided))
	}
	d.say("The audit trail, read back from its file, has one event for each decision.")
	for i, line := range lines {
		var e audit.Event
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			return fmt.Errorf("read the trail: %w", err)
		}
		if want := d.decided[i]; e.Allowed != want.Allowed || e.Reason != string(want.Reason) || e.PDP != string(want.Source) {
			return fmt.Errorf("event %d is not its decision %+v: %s", i+1, want, line)
		}
		d.printf("  %-15s %-18s %-23s %-21s %s\n", e.Time.Format("15:04:05.000Z07"), e.UserEmail, e.Resource+"#"+e.Scope, e.Reason, e.PDP)
	}
	d.say("The first event in full:")
	d.printf("  %s\n", lines[0])
	return nil
}
