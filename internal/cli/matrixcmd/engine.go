package matrixcmd

import (
	"cmp"
	"context"
	"fmt"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/umaauthz"
)

// An engine checks each row's pair by the library's whole decision path.
type engine struct {
	app        *app.App
	provider   string
	authorizer *umaauthz.Authorizer
	params     matrix.Params
}

func openEngine(a *app.App, params matrix.Params, audit bool) (*engine, error) {
	cfg, err := a.Config()
	if err != nil {
		return nil, err
	}
	return newEngine(a, a.Provider(), cfg, params, audit)
}

func newEngine(a *app.App, provider string, cfg umaauthz.Config, params matrix.Params, audit bool) (*engine, error) {
	cfg.DisableCache = true // No question is asked twice.
	if !audit {
		// Thousands of test denials, under the names of real people, would bury the real denials in
		// the trail.
		cfg.MongoURI, cfg.AuditFile, cfg.AuditStdout, cfg.AuditRequired = "", "", false, false
	}
	authorizer, err := umaauthz.New(cfg)
	if err != nil {
		return nil, err
	}
	return &engine{app: a, provider: provider, authorizer: authorizer, params: params}, nil
}

func (t *engine) name() string { return t.provider }

func (t *engine) close(ctx context.Context) { t.app.Close(ctx, t.authorizer) }

func (t *engine) question(row *matrix.Row, e matrix.Expectation) (question, string) {
	if _, _, ok := e.Decision(); !ok {
		return question{}, fmt.Sprintf("status %d does not show whether the permission is granted; add a reason", e.Status)
	}
	return t.pairOf(row, e.Persona)
}

func (t *engine) pairOf(row *matrix.Row, persona string) (question, string) {
	resource, missing := t.params.Resource(row)
	if missing != "" {
		return question{}, needsParam(missing)
	}
	return question{persona: persona, resource: resource, scope: row.Scope}, ""
}

func needsParam(name string) string { return "needs --param " + name + "=VALUE" }

func (*engine) expected(e matrix.Expectation) string {
	_, reason, _ := e.Decision()
	return cmp.Or(reason, "an allow")
}

func (t *engine) ask(ctx context.Context, token string, q question) answer {
	d := t.authorizer.Check(ctx, umaauthz.Request{Token: token, Resource: q.resource, Scope: q.scope, Route: "rbacctl matrix run"})
	return answer{
		got: string(d.Reason), detail: d.Detail, allowed: d.Allowed,
		silent: d.Outage || d.Reason == umaauthz.ReasonPDPUnavailable,
	}
}

// meets reports whether the answer is the expected one. An allow from a fallback rule never counts
// as an allow from the engine.
func (*engine) meets(e matrix.Expectation, got answer) bool {
	_, reason, _ := e.Decision()
	if reason == "" {
		return got.allowed && !got.silent
	}
	return got.got == reason && (!got.silent || onlyInOutage(reason))
}

func onlyInOutage(reason string) bool {
	return reason == string(umaauthz.ReasonPDPUnavailable) || reason == string(umaauthz.ReasonRoleFallback)
}
