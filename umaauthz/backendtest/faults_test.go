package backendtest

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// A fake is a sound backend but for its one fault.
type fake struct {
	fault         string
	inProcess     bool
	misconfigured bool
	down, hanging atomic.Bool
	wasDown       atomic.Bool
	latest        atomic.Pointer[umaauthz.Query]
	over          <-chan struct{}
}

func pair(scope string) umaauthz.Pair { return umaauthz.Pair{Resource: "rag", Scope: scope} }

func (f *fake) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: "fake", InProcess: f.inProcess, VerifiesTokens: f.fault == "takes any token"}
}

func (f *fake) reach(ctx context.Context) error {
	switch {
	case f.hanging.Load() && f.fault == "ignores its context":
		<-f.over
	case f.hanging.Load():
		<-ctx.Done()
	case f.down.Load() && f.fault == "down is a plain error", f.misconfigured && f.fault != "a mistake is an outage":
		return errors.New("failed")
	case f.down.Load(), f.misconfigured, f.wasDown.Load() && f.fault == "never recovers":
		return umaauthz.ErrOutage
	}
	switch {
	case ctx.Err() != nil && f.fault == "cancelling is an outage":
		return umaauthz.ErrOutage
	case ctx.Err() != nil && f.fault == "a time-out is a plain error":
		return errors.New("too slow")
	}
	return ctx.Err()
}

func (f *fake) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	if err := f.reach(ctx); err != nil {
		if f.fault == "hides errors" {
			err = nil
		}
		return umaauthz.Answer{}, err
	}
	known := q.Resource == "rag" && (q.Scope == "query" || q.Scope == "ingest")
	allowed := known && q.Scope == "query"
	switch f.fault {
	case "denies all":
		allowed = false
	case "allows all that it knows":
		allowed = known
	case "allows unknown names":
		allowed = allowed || !known
	case "an unknown name is an outage":
		if !known {
			return umaauthz.Answer{}, umaauthz.ErrOutage
		}
	case "needs the raw token":
		allowed = allowed && q.Token != ""
	case "writes to the claims":
		q.Claims["seen"] = true
	case "shares state":
		f.latest.Store(&q)
		time.Sleep(5 * time.Millisecond)
		allowed = known && f.latest.Load().Scope == "query"
	}
	return umaauthz.Answer{Allowed: allowed}, nil
}

func (f *fake) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) ([]umaauthz.Result, error) {
	if f.down.Load() && f.fault == "a batch has no outage" {
		return nil, errors.New("failed")
	}
	results := make([]umaauthz.Result, len(pairs))
	for i, p := range pairs {
		q.Resource, q.Scope = p.Resource, p.Scope
		results[i].Answer, results[i].Err = f.Decide(ctx, q)
	}
	switch f.fault {
	case "a batch is out of order":
		slices.Reverse(results)
	case "a batch is short":
		results = results[1:]
	}
	return results, nil
}

func (f *fake) Permissions(ctx context.Context, _ umaauthz.Query) ([]umaauthz.Pair, bool, error) {
	granted := []umaauthz.Pair{pair("query")}
	switch f.fault {
	case "lists too much":
		granted = append(granted, pair("ingest"))
	case "lists too little":
		granted = nil
	}
	return granted, false, f.reach(ctx)
}

func (f *fake) Probe(ctx context.Context) error {
	switch f.fault {
	case "the probe always passes":
		return nil
	case "the probe always fails":
		return umaauthz.ErrOutage
	}
	return f.reach(ctx)
}

func subjectWith(t *testing.T, fault string) Subject {
	f := &fake{fault: fault, over: t.Context().Done()}
	s := Subject{
		Config:  umaauthz.Config{Backend: f},
		Caller:  umaauthz.Request{Claims: map[string]any{"sub": "u1"}},
		Allowed: []umaauthz.Pair{pair("query")}, Denied: []umaauthz.Pair{pair("ingest")},
		Misconfigure: func(_ testing.TB, cfg *umaauthz.Config) error {
			cfg.Backend = &fake{fault: fault, inProcess: f.inProcess, misconfigured: true}
			return nil
		},
		Down: func(t testing.TB) {
			f.down.Store(true)
			t.Cleanup(func() { f.down.Store(false); f.wasDown.Store(true) })
		},
		Hang: func(t testing.TB) {
			f.hanging.Store(true)
			t.Cleanup(func() { f.hanging.Store(false) })
		},
	}
	if fault == "takes any token" {
		issuer := umaauthztest.NewServer(t)
		s.Config.KeycloakURL = issuer.URL
		s.Caller = umaauthz.Request{Token: issuer.Token(umaauthztest.User{Name: "bob", Roles: []string{"user"}})}
	}
	f.wasDown.Store(fault == "never recovers")
	return s
}

func inProcess(s *Subject) {
	s.Config.Backend.(*fake).inProcess = true
	s.Down, s.Hang, s.NoOutage = nil, nil, true
}

func TestASoundBackendPasses(t *testing.T) {
	t.Parallel()
	t.Run("remote", func(t *testing.T) { Run(t, subjectWith(t, "")) })
	t.Run("in process", func(t *testing.T) {
		s := subjectWith(t, "")
		inProcess(&s)
		Run(t, s)
	})
}

func TestEachFaultIsFound(t *testing.T) {
	t.Parallel()
	faults := map[string][]string{
		"allow":          {"denies all", "needs the raw token", "writes to the claims"},
		"deny":           {"allows all that it knows"},
		"unknown_name":   {"allows unknown names", "an unknown name is an outage"},
		"token":          {"takes any token"},
		"concurrent_use": {"shares state"},
		"batch":          {"a batch is out of order", "a batch is short"},
		"list":           {"lists too much", "lists too little"},
		"setup_error":    {"a mistake is an outage", "hides errors"},
		"cancellation":   {"ignores its context", "cancelling is an outage"},
		"outage":         {"down is a plain error", "a batch has no outage", "hides errors"},
		"timeout":        {"a time-out is a plain error", "ignores its context"},
		"probe":          {"the probe always passes", "the probe always fails", "never recovers"},
	}
	for _, c := range checks() {
		if len(faults[c.name]) == 0 {
			t.Errorf("no fault shows that %s can fail", c.name)
		}
		for _, fault := range faults[c.name] {
			t.Run(c.name+"/"+fault, func(t *testing.T) {
				s, err := prepare(subjectWith(t, fault))
				if err != nil {
					t.Fatal(err)
				}
				s.patience = 200 * time.Millisecond
				if err = c.run(s, t); err == nil {
					t.Fatal("it passed")
				}
				t.Log(err)
			})
		}
	}
}

func TestRunFailsItsTest(t *testing.T) {
	t.Parallel()
	if fault := os.Getenv("BACKENDTEST_FAULT"); fault != "" {
		Run(t, subjectWith(t, fault))
		return
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestRunFailsItsTest$/^deny$")
	cmd.Env = append(os.Environ(), "BACKENDTEST_FAULT=allows all that it knows")
	if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "Decide of rag#ingest: allowed is true") {
		t.Errorf("got %v:\n%s", err, out)
	}
}

func TestNoCheckCanBeLeftOut(t *testing.T) {
	for want, change := range map[string]func(*Subject){
		"one in Denied":       func(s *Subject) { s.Denied = nil },
		"Token or Claims":     func(s *Subject) { s.Caller.Claims = nil },
		"Caller with a Token": func(s *Subject) { s.Config.Backend = nil },
		"Misconfigure":        func(s *Subject) { s.Misconfigure = nil },
		"needs Down and Hang": func(s *Subject) { s.Hang = nil },
		"NoOutage is for":     func(s *Subject) { s.Down, s.Hang, s.NoOutage = nil, nil, true },
		"say so":              func(s *Subject) { inProcess(s); s.NoOutage = false },
		"needs a role":        func(s *Subject) { s.Caller = umaauthz.Request{Token: "e30.e30.AA"} },
	} {
		s := subjectWith(t, "")
		change(&s)
		if _, err := prepare(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
