package matrixcmd

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/umaauthz"
)

// A comparison checks that two engines give the same answers. It ignores what the matrix expects.
type comparison struct{ inUse, other *engine }

func openComparison(a *app.App, params matrix.Params, against string) (*comparison, error) {
	against = strings.ToLower(strings.TrimSpace(against))
	if against == a.Provider() {
		return nil, app.Usage.Errorf("--against names the engine in use, which always agrees with itself; name another, or change %s", settings.Provider)
	}
	inUse, err := openBare(a, a.Provider(), params)
	if err != nil {
		return nil, err
	}
	other, err := openBare(a, against, params)
	if err != nil {
		inUse.close(context.Background())
		return nil, fmt.Errorf("--against: %w", err)
	}
	return &comparison{inUse, other}, nil
}

// openBare opens an engine without bootstrap admins, fallback rules or a required tenant. These
// would answer in the engine's place, and could hide a difference.
func openBare(a *app.App, provider string, params matrix.Params) (*engine, error) {
	cfg, err := umaauthz.ConfigFromLookup(a.GetenvFor(provider))
	if err != nil {
		return nil, err
	}
	cfg.Logger = a.Log
	cfg.BootstrapAdminEmails, cfg.FallbackConfigPath, cfg.RequireTenant = nil, os.DevNull, false
	return newEngine(a, provider, cfg, params, false)
}

func (c *comparison) name() string { return c.inUse.name() + "-vs-" + c.other.name() }

func (c *comparison) close(ctx context.Context) {
	c.inUse.close(ctx)
	c.other.close(ctx)
}

func (c *comparison) question(row *matrix.Row, e matrix.Expectation) (question, string) {
	if _, reason, _ := e.Decision(); beforePolicy(reason) {
		return question{}, reason + " is expected, which no policy decides"
	}
	return c.inUse.pairOf(row, e.Persona)
}

func beforePolicy(reason string) bool {
	return reason == string(umaauthz.ReasonInvalidToken) || reason == string(umaauthz.ReasonResourceUnknown)
}

func (*comparison) expected(matrix.Expectation) string { return "" }

func (c *comparison) ask(ctx context.Context, token string, q question) answer {
	first, second := c.inUse.ask(ctx, token, q), c.other.ask(ctx, token, q)
	// Both engines refuse an expired token, which shows nothing about their policies.
	both := answer{baseline: first.got, got: second.got, silent: first.silent || second.silent || (beforePolicy(first.got) && beforePolicy(second.got))}
	var details []string
	tell := func(e *engine, said answer) {
		if said.detail != "" && (said.silent || (!first.silent && !second.silent)) {
			details = append(details, e.name()+": "+said.detail)
		}
	}
	tell(c.inUse, first)
	tell(c.other, second)
	both.detail = strings.Join(details, "; ")
	return both
}

func (*comparison) meets(_ matrix.Expectation, got answer) bool {
	return !got.silent && got.got == got.baseline
}
