package parity

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/parity/runner"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
)

const (
	// warmUp is the id, token and resource of a check that is asked but not compared.
	warmUp = "warm_up"
	// keysWait is how long to wait for a helper to start fetching the signing keys. A helper that never
	// fetches them causes this delay only once.
	keysWait = 1500 * time.Millisecond
	// keysSettle lets a helper read the keys that it was just sent.
	keysSettle = 250 * time.Millisecond
)

// A transcript is all that one helper did in one scenario.
type transcript struct {
	steps           []step   // one for each case that it answered
	printed, stored []string // audit events as JSON
	failure         error
	stderr          []string
}

// A step is an answer, and the permission requests that led to it.
type step struct {
	runner.Answer
	requests, confirmations []wire.Request
}

// record gives a helper a proxy and a database of its own, and asks it every case.
func (t *trial) record(ctx context.Context, r *Helper) (tr *transcript, err error) {
	proxy, err := wire.Start(t.opts.Realm.Upstream)
	if err != nil {
		return nil, err
	}
	defer proxy.Close()
	env := maps.Clone(t.settings)
	env[settings.KeycloakURL] = proxy.URL
	if t.opts.Mongo == nil {
		if r.Name != Go {
			maps.Copy(env, t.opts.discard.Settings())
		}
		return t.interview(ctx, r, env, proxy)
	}

	db, err := t.opts.Mongo.Create(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoAnswer, err)
	}
	defer func() { err = errors.Join(err, db.Drop(ctx)) }()
	maps.Copy(env, db.Settings())
	if tr, err = t.interview(ctx, r, env, proxy); err == nil {
		tr.stored, err = db.Events(ctx)
	}
	return tr, err
}

func (t *trial) interview(ctx context.Context, r *Helper, env map[string]string, proxy *wire.Proxy) (*transcript, error) {
	var (
		h   helper
		err error
	)
	if r.Name == Go {
		h, err = startLibrary(env)
	} else if h, err = runner.Start(r.command, environment(t.opts.Environ, env), t.opts.Timeout); err != nil {
		err = fmt.Errorf("runner %s %w", r.Name, err)
	}
	if err != nil {
		return nil, err
	}
	tr := &transcript{}
	if p, ok := h.(*runner.Process); ok && r.AtOnce {
		tr.steps, tr.failure = t.askAtOnce(ctx, r, p, proxy)
	} else {
		tr.steps, tr.failure = t.askInTurn(ctx, r, h, proxy)
	}
	h.Stop()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	late, err := proxy.Take()
	if err != nil {
		return nil, fmt.Errorf("%w: Keycloak cannot be reached: %w; check %s", ErrNoAnswer, err, settings.KeycloakURL)
	}
	if last := len(tr.steps) - 1; last >= 0 && tr.failure == nil {
		tr.steps[last].requests = append(tr.steps[last].requests, late...)
	}
	tr.separateConfirmations()
	tr.printed, tr.stderr = h.Events(), h.Stderr()
	return tr, nil
}

func (t *trial) askInTurn(ctx context.Context, r *Helper, h helper, proxy *wire.Proxy) (steps []step, err error) {
	if t.needsKeys() {
		// An answer shows that the helper has started, however long that took.
		if _, err := h.Ask(ctx, warmUpQuestion()); err != nil {
			return nil, err
		}
		t.awaitKeys(ctx, r, proxy)
		if _, err := proxy.Take(); err != nil {
			return nil, err
		}
	}
	for i, c := range t.Cases {
		proxy.Set(c.Keycloak)
		var s step
		if s.Answer, err = h.Ask(ctx, t.questions[i]); err != nil {
			return steps, err
		}
		if s.requests, err = proxy.Take(); err != nil {
			return steps, err
		}
		steps = append(steps, s)
	}
	return steps, h.Finish(ctx)
}

func warmUpQuestion() runner.Question {
	return runner.Question{ID: warmUp, Token: warmUp, Resource: warmUp, Scope: warmUp}
}

// needsKeys says that a helper should have the realm's keys before the first case. They decide
// its fallback, and the identity in its events for tokens that Keycloak did not vouch for.
func (t *trial) needsKeys() bool {
	needed := t.settings[settings.BootstrapAdmins] != ""
	for _, rule := range t.Fallback {
		needed = needed || rule.Role != ""
	}
	return needed
}

func (t *trial) awaitKeys(ctx context.Context, r *Helper, proxy *wire.Proxy) {
	wait := keysWait
	if r.keyless.Load() {
		wait = keysSettle
	}
	fetched := proxy.AwaitKeys(ctx, wait, t.opts.Timeout)
	r.keyless.Store(!fetched)
	if fetched {
		time.Sleep(keysSettle)
	}
}
