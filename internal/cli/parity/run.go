package parity

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/parity/runner"
	"github.com/umaauthz/rbac/internal/cli/parity/scratchdb"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/trail/eventschema"
	"github.com/umaauthz/rbac/umaauthz"
)

// DefaultTimeout covers a runner's start, or the contract's 5 seconds, with room to spare.
const DefaultTimeout = 30 * time.Second

// ErrNoAnswer marks a run in which Keycloak or MongoDB did not work. The helpers would all fail in the
// same way, so their agreement would prove nothing.
var ErrNoAnswer = errors.New("nothing can be compared")

// A Runner is a helper behind a shell command.
type Runner struct{ Name, Command string }

// A Realm is where the cases are asked.
type Realm struct {
	Upstream wire.Upstream
	// Settings name the realm and the resource server. A scenario's own override them.
	Settings map[string]string
	// Token returns a persona's access token.
	Token func(ctx context.Context, persona string) (string, error)
}

// Options describe a run.
type Options struct {
	Realm     Realm
	Scenarios []Scenario
	Runners   []Runner
	Environ   []string          // the user's variables
	Timeout   time.Duration     // for each answer of a runner
	Mongo     *scratchdb.Server // nil without MongoDB
	// Progress, if set, hears of each scenario before it starts.
	Progress func(done int, scenario string)

	discard *scratchdb.Discard
}

// Run asks every scenario of Go and of each runner. A runner that fails is in the report, and
// is asked no more; an error means that the run itself could not go on.
func Run(ctx context.Context, opts Options) (*Report, error) {
	judge := &judge{eventschema.AnyLanguage()}
	dir, err := os.MkdirTemp("", "rbacctl-parity-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)

	if opts.discard, err = scratchdb.StartDiscard(); err != nil {
		return nil, err
	}
	defer opts.discard.Close()

	report := newReport(opts)
	for i, scenario := range opts.Scenarios {
		if opts.Progress != nil {
			opts.Progress(i, scenario.Name)
		}
		t, err := newTrial(ctx, opts, scenario, dir)
		if err == nil {
			err = t.run(ctx, judge, report)
		}
		if err != nil {
			return nil, fmt.Errorf("scenario %s: %w", scenario.Name, err)
		}
	}
	for _, h := range report.Helpers {
		h.foldConstants()
	}
	return report, nil
}

// A trial is one scenario, ready to be asked.
type trial struct {
	Scenario
	opts        Options
	settings    map[string]string
	tokens      map[string]string // by persona
	questions   []runner.Question // one for each case
	secrets     []string
	exactScopes bool
}

func newTrial(ctx context.Context, opts Options, scenario Scenario, dir string) (*trial, error) {
	t := &trial{Scenario: scenario, opts: opts, tokens: map[string]string{}, settings: map[string]string{
		settings.ServiceName: "parity", settings.AuditStdout: "true", settings.FallbackPath: os.DevNull,
	}}
	maps.Copy(t.settings, opts.Realm.Settings)
	maps.Copy(t.settings, scenario.Settings)
	cfg, _ := umaauthz.ConfigFromLookup(func(name string) string { return t.settings[name] }) // startLibrary reports any error.
	t.exactScopes = cfg.ExactScopes
	if len(scenario.Fallback) > 0 {
		t.settings[settings.FallbackPath] = filepath.Join(dir, "realm-config-extras.json")
		rules, _ := json.Marshal(map[string]any{"version": 1, "pdp_unavailable_fallback": scenario.Fallback})
		if err := os.WriteFile(t.settings[settings.FallbackPath], rules, 0o600); err != nil {
			return nil, err
		}
	}
	if opts.Mongo != nil {
		t.secrets = opts.Mongo.Secrets()
	}
	for i, c := range scenario.Cases {
		if err := t.login(ctx, c.Persona); err != nil {
			return nil, err
		}
		token, err := c.token(t.tokens)
		if err != nil {
			return nil, err
		}
		if c.Token != "" {
			t.secrets = append(t.secrets, c.Token) // It is meant to be junk, but may not be.
		}
		t.questions = append(t.questions, runner.Question{ID: fmt.Sprint(i + 1), Token: token, Resource: c.Resource, Scope: c.Scope})
	}
	return t, nil
}

func (t *trial) login(ctx context.Context, persona string) error {
	if _, known := t.tokens[persona]; known || persona == "" {
		return nil
	}
	token, err := t.opts.Realm.Token(ctx, persona)
	if err != nil {
		return err
	}
	t.tokens[persona] = token
	t.secrets = append(t.secrets, token, token[strings.LastIndexByte(token, '.')+1:]) // The signature may be printed alone.
	return nil
}

// run lets all helpers answer side by side, so that they see tokens of the same age.
func (t *trial) run(ctx context.Context, judge *judge, report *Report) error {
	start := time.Now()
	transcripts := make([]*transcript, len(report.Helpers))
	group, groupCtx := errgroup.WithContext(ctx)
	for i, h := range report.Helpers {
		if h.Failure == nil {
			group.Go(func() (err error) {
				transcripts[i], err = t.record(groupCtx, h)
				if err == nil && errors.Is(transcripts[i].failure, runner.ErrWaitsForEnd) {
					h.AtOnce = true
					transcripts[i], err = t.record(groupCtx, h)
				}
				return err
			})
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	reference := transcripts[0]
	if err := errors.Join(t.checkTokensLasted(start), t.checkKeycloakDecided(reference)); err != nil {
		return err
	}
	unconfirming := sync.OnceValues(func() (*transcript, error) { return t.withoutConfirming(ctx, start, report.Helpers[0], reference) })
	for i, h := range report.Helpers {
		got, want := transcripts[i], reference
		if got == nil {
			continue
		}
		if h.confirms = h.confirms || slices.ContainsFunc(got.steps, step.confirmed); t.spared(h) {
			if t.noteUnconfirmed(h, got, reference); t.OnlyIfConfirming {
				continue
			}
			var err error
			if want, err = unconfirming(); err != nil {
				return err
			}
		}
		judge.compare(t, h, got, want)
	}
	return nil
}

func (t *trial) checkTokensLasted(start time.Time) error {
	for persona, token := range t.tokens {
		said, _ := claims.Unverified(token)
		if expiry, ok := said.Time("exp"); ok && expiry.After(start) && expiry.Before(time.Now()) {
			return fmt.Errorf("%w: the token of %s expired during the scenario; split the scenario, or lengthen the realm's access token lifespan",
				ErrNoAnswer, persona)
		}
	}
	return nil
}

// checkKeycloakDecided fails if Go got no real decision for a case that should have one. With such a
// set-up, every helper would deny everything, and so agree.
func (t *trial) checkKeycloakDecided(reference *transcript) error {
	if reference.failure != nil {
		return fmt.Errorf("%w: the Go library: %w", ErrNoAnswer, reference.failure)
	}
	for i, c := range t.Cases {
		reason := umaauthz.Reason(*reference.steps[i].Reason)
		undecided := reason == umaauthz.ReasonPDPUnavailable || reason == umaauthz.ReasonInvalidToken
		if undecided && c.Reason == "" && t.tokens[c.Persona] != "" && len(c.Edit) == 0 && !c.inOutage() {
			return fmt.Errorf("%w: %s got %s: %s\nif the case means that, give it \"expect: %s\"",
				ErrNoAnswer, c.ID, reason, reference.steps[i].Detail, reason)
		}
	}
	return nil
}

const maxShown = 400

// clean makes a helper's text safe to show. It removes secrets before it shortens the text, because a
// secret that was cut in half would not be found.
func (t *trial) clean(text string) string {
	text = safetext.Redact(text, t.secrets...)
	if len(text) > maxShown {
		text = safetext.Cut(text, maxShown) + "..."
	}
	return safetext.Line(text)
}
