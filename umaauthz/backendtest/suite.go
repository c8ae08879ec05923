package backendtest

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
)

const madeUp = "backendtest_unknown"

// A suite is a Subject that has been validated, with the values derived from it.
type suite struct {
	Subject
	info   umaauthz.BackendInfo
	claims claims.Set
	role   string // a realm role of the caller's
	// patience is how long "at once" and "soon" may take on a busy machine.
	patience time.Duration
}

func prepare(subject Subject) (*suite, error) {
	s := &suite{Subject: subject, info: describe(subject.Config.Backend), patience: 4 * time.Second}
	err := s.validate()
	if err != nil {
		return nil, err
	}
	if len(s.Unknown) == 0 {
		s.Unknown = []umaauthz.Pair{{Resource: madeUp, Scope: s.Allowed[0].Scope}, {Resource: s.Allowed[0].Resource, Scope: madeUp}}
	}
	if s.Caller.Attributes, err = viaJSON(s.Caller.Attributes); err != nil {
		return nil, fmt.Errorf("the Caller's Attributes: %w", err)
	}
	if s.Caller.Token != "" {
		s.claims, err = claims.Unverified(s.Caller.Token)
	} else {
		s.claims, err = viaJSON(s.Caller.Claims)
	}
	if err != nil {
		return nil, fmt.Errorf("the Caller: %w", err)
	}
	switch roles := s.claims.Strings("realm_access.roles"); {
	case len(roles) > 0:
		s.role = roles[0]
	case s.Caller.Token == "":
		s.role = "backendtest"
		s.claims["realm_access"] = map[string]any{"roles": []any{s.role}}
		s.Caller.Claims = s.claims
	case !s.NoOutage:
		return nil, errors.New("the Caller's Token needs a role in realm_access.roles, or no fallback rule can let it in")
	}
	return s, nil
}

func describe(backend umaauthz.Backend) (info umaauthz.BackendInfo) {
	if backend == nil {
		return umaauthz.BackendInfo{Name: string(umaauthz.SourceKeycloak), VerifiesTokens: true}
	}
	if describer, ok := backend.(umaauthz.Describer); ok {
		info = describer.Describe()
	}
	info.Name = cmp.Or(info.Name, "custom")
	return info
}

// viaJSON copies a map by way of JSON, so that its values have the types that a Query's maps hold.
func viaJSON(object map[string]any) (map[string]any, error) {
	if object == nil {
		return nil, nil
	}
	encoded, err := json.Marshal(object)
	if err != nil {
		return nil, err
	}
	return claims.Parse(encoded)
}

func (s *suite) pairs() []umaauthz.Pair { return slices.Concat(s.Denied, s.Allowed, s.Unknown) }

// query returns the Query that an Authorizer would send, with fresh copies of its maps.
func (s *suite) query(p umaauthz.Pair) umaauthz.Query {
	q := umaauthz.Query{Resource: p.Resource, Scope: p.Scope}
	q.Attributes, _ = viaJSON(s.Caller.Attributes) // prepare has encoded both.
	if s.info.VerifiesTokens {
		q.Token = s.Caller.Token
	} else {
		q.Claims, _ = viaJSON(s.claims)
		q.Subject = s.claims.String("sub")
	}
	return q
}

func (s *suite) request(p umaauthz.Pair) umaauthz.Request {
	req := s.Caller
	req.Resource, req.Scope = p.Resource, p.Scope
	return req
}

// authorizer builds an Authorizer with a fallback rule for every resource in the test, so that
// anything taken for an outage shows up as an allow. If the caller's token must be verified, it
// waits for the signing keys.
func (s *suite) authorizer(t *testing.T, cfg umaauthz.Config) *umaauthz.Authorizer {
	t.Helper()
	cfg.DisableCache, cfg.BootstrapAdminEmails, cfg.Shadow, cfg.ShadowKeycloak = true, nil, nil, false
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	cfg.FallbackConfigPath = s.fallbackFile(t)
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), s.patience)
		defer cancel()
		_ = authz.Close(ctx) // Its error is about the audit trail.
	})
	if problem := authz.Status().Fallback.LastError; problem != "" {
		t.Fatal(problem)
	}
	if s.Caller.Token != "" && !cfg.UnsafeTrustTokens {
		authz.KeepSigningKeys()
		s.soon(func() bool { keys := authz.Status().Keys; return keys.Count > 0 || keys.LastError != "" })
	}
	return authz
}

func (s *suite) fallbackFile(t *testing.T) string {
	t.Helper()
	if s.role == "" {
		return os.DevNull
	}
	rules := map[string]any{}
	for _, p := range s.pairs() {
		rules[p.Resource] = map[string]string{"mode": "realm_role", "role": s.role}
	}
	text, err := json.Marshal(map[string]any{"version": 1, "pdp_unavailable_fallback": rules})
	path := filepath.Join(t.TempDir(), "fallback.json")
	if err := errors.Join(err, os.WriteFile(path, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

// soon reports whether the condition becomes true within s.patience.
func (s *suite) soon(holds func() bool) bool {
	for end := time.Now().Add(s.patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			return false
		}
	}
	return true
}

// findings are what a check found wrong.
type findings []error

func (f *findings) addf(format string, args ...any) { *f = append(*f, fmt.Errorf(format, args...)) }
func (f *findings) err() error                      { return errors.Join(*f...) }
