package parity

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/umaauthz/rbac/internal/parity/runner"
	"github.com/umaauthz/rbac/internal/parity/wire"
	"github.com/umaauthz/rbac/internal/settings"
)

const (
	// warmUp is the id, token and resource of a check that is asked but not compared.
	warmUp = "warm_up"
	// keysWait is what a helper that never fetches keys costs each scenario that could use them.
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
	requests []wire.Request
	detail   string // Go's alone
}

// record gives a helper a proxy and a database of its own, and asks it every case.
func (t *trial) record(ctx context.Context, r Runner) (tr *transcript, err error) {
	proxy, err := wire.Start(t.opts.Realm.Upstream)
	if err != nil {
		return nil, err
	}
	defer proxy.Close()
	env := maps.Clone(t.settings)
	env[settings.KeycloakURL] = proxy.URL
	if t.opts.Mongo == nil {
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

func (t *trial) interview(ctx context.Context, r Runner, env map[string]string, proxy *wire.Proxy) (*transcript, error) {
	var (
		h   helper
		err error
	)
	if r.Name == Go {
		h, err = startLibrary(env)
	} else if h, err = runner.Start(r.Command, environment(t.opts.Environ, env), t.opts.Timeout); err != nil {
		err = fmt.Errorf("runner %s %w", r.Name, err)
	}
	if err != nil {
		return nil, err
	}
	tr := &transcript{}
	if tr.steps, tr.failure = t.askAll(ctx, h, proxy); tr.failure == nil {
		tr.failure = h.Finish(ctx)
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
	tr.printed, tr.stderr = h.Events(), h.Stderr()
	return tr, nil
}

func (t *trial) askAll(ctx context.Context, h helper, proxy *wire.Proxy) (steps []step, err error) {
	if err := t.awaitKeys(ctx, h, proxy); err != nil {
		return nil, err
	}
	for i, c := range t.Cases {
		proxy.Set(c.Keycloak)
		var s step
		if s.Answer, err = h.Ask(ctx, t.questions[i]); err != nil {
			return steps, err
		}
		if l, ok := h.(*library); ok {
			s.detail = l.details[len(l.details)-1]
		}
		if s.requests, err = proxy.Take(); err != nil {
			return steps, err
		}
		steps = append(steps, s)
	}
	return steps, nil
}

// awaitKeys lets a helper get the realm's keys before the first case. Whether it has them
// decides its fallback, and the identity in its events for tokens that Keycloak did not vouch for.
func (t *trial) awaitKeys(ctx context.Context, h helper, proxy *wire.Proxy) error {
	needed := t.settings[settings.BootstrapAdmins] != ""
	for _, rule := range t.Fallback {
		needed = needed || rule.Role != ""
	}
	if !needed {
		return nil
	}
	// An answer shows that the helper has started, however long that took.
	if _, err := h.Ask(ctx, runner.Question{ID: warmUp, Token: warmUp, Resource: warmUp, Scope: warmUp}); err != nil {
		return err
	}
	if proxy.AwaitKeys(ctx, keysWait, t.opts.Timeout) {
		time.Sleep(keysSettle)
	}
	_, err := proxy.Take()
	return err
}
