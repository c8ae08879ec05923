package parity

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/parity/runner"
	"github.com/umaauthz/rbac/umaauthz"
)

// Go is the library's name in a report.
const Go = "go"

// A helper is a started implementation of the contract: the library, or a runner.Process.
type helper interface {
	Ask(context.Context, runner.Question) (runner.Answer, error)
	Finish(context.Context) error
	Stop()
	Events() []string
	Stderr() []string
}

// library is configured by the same variables as a runner, and prints the same audit lines.
type library struct {
	authorizer *umaauthz.Authorizer
	audit      bytes.Buffer
}

func startLibrary(env map[string]string) (*library, error) {
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
	if err != nil {
		return nil, err
	}
	l := &library{}
	cfg.AuditWriter, cfg.Logger = &l.audit, slog.New(slog.DiscardHandler)
	if l.authorizer, err = umaauthz.New(cfg); err != nil {
		return nil, err
	}
	if problem := l.authorizer.Status().Fallback.LastError; problem != "" {
		l.Stop()
		return nil, errors.New(problem)
	}
	return l, nil
}

func (l *library) Ask(ctx context.Context, q runner.Question) (runner.Answer, error) {
	d := l.authorizer.Require(ctx, q.Token, q.Resource, q.Scope)
	return runner.Answer{
		ID: q.ID, Allowed: d.Allowed, Reason: new(string(d.Reason)), Source: new(string(d.Source)),
		CacheKey: new(umaauthz.CacheKey(q.Token, q.Resource, q.Scope)), Detail: d.Detail,
	}, ctx.Err()
}

func (l *library) Finish(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, DefaultTimeout)
	defer cancel()
	return l.authorizer.Close(ctx)
}

func (l *library) Stop() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = l.authorizer.Close(ctx) // Finish has reported on the flush, or the run has failed already.
}

func (l *library) Events() (events []string) {
	for line := range strings.Lines(l.audit.String()) {
		events = append(events, strings.TrimPrefix(line, runner.AuditPrefix))
	}
	return events
}

func (*library) Stderr() []string { return nil }

// environment returns the user's variables, with everything that a helper reads replaced by the
// scenario's settings.
func environment(inherited []string, scenario map[string]string) []string {
	ours := func(name string) bool {
		prefix, _, _ := strings.Cut(strings.ToUpper(name), "_")
		return slices.Contains([]string{"KEYCLOAK", "RBAC", "AUDIT", "MONGODB", "BOOTSTRAP", "AUTHZ"}, prefix)
	}
	var env []string
	direct := []string{"127.0.0.1"} // The user's HTTP_PROXY must not get the tokens meant for our loopback proxy.
	for _, entry := range inherited {
		switch name, value, _ := strings.Cut(entry, "="); {
		case strings.EqualFold(name, "NO_PROXY") && value == "*":
			direct = []string{value}
		case strings.EqualFold(name, "NO_PROXY") && direct[0] != "*":
			direct = append(direct, value)
		case !ours(name):
			env = append(env, entry)
		}
	}
	env = append(env, "NO_PROXY="+strings.Join(direct, ","), "no_proxy="+strings.Join(direct, ","))
	env = append(env, "PYTHONUNBUFFERED=1") // Python holds back what it prints to a pipe.
	for _, name := range slices.Sorted(maps.Keys(scenario)) {
		env = append(env, name+"="+scenario[name])
	}
	return env
}

// scenarioSettings are those that a cases file may set. The rest say where requests and events
// go, which is for the run to decide.
func scenarioSettings() []string {
	return []string{
		settings.Realm, settings.ResourceServerID, settings.Timeout, settings.NameRules, settings.CacheTTL,
		settings.CacheMaxSize, settings.BootstrapAdmins, settings.UnverifiedEmail, settings.TrustTokens, settings.Issuer,
		settings.ExactScopes, settings.Audience,
	}
}
