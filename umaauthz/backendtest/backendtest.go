// Package backendtest checks that a [umaauthz.Backend] behaves as the library expects. If you write
// a backend of your own, describe it in a [Subject] and call [Run] from a test.
//
// The suite covers allows, denials, unknown names, forged tokens, batches, lists, mistakes in the
// set-up, cancellation and outages. It calls the backend both directly and through a real
// Authorizer.
package backendtest

import (
	"errors"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

// A Subject is a backend under test, with a caller whose rights are known.
type Subject struct {
	// Config holds the Backend, and names the realm whose keys verify the Caller's Token. The suite
	// replaces its cache, fallback, bootstrap and shadow settings. If Backend is nil, the suite tests
	// the built-in Keycloak backend, through an Authorizer only.
	Config umaauthz.Config
	// Caller is who asks. Set either its Token or its Claims, and any Attributes that the engine needs.
	// For a remote backend, a Token must carry a realm role, which the suite uses in its fallback
	// rules.
	Caller umaauthz.Request

	// Allowed and Denied are pairs that the engine knows, and that it allows and denies to the Caller.
	// Each list needs at least one pair.
	Allowed, Denied []umaauthz.Pair
	// Unknown are pairs that the engine does not know. By default the suite makes two from the first
	// pair of Allowed: one with a made-up resource, and one with a made-up scope.
	Unknown []umaauthz.Pair

	// Misconfigure is required. It puts a mistake into cfg, which is a copy of Config: for example a
	// Backend with the wrong store or key. If the backend cannot even be built with that mistake,
	// Misconfigure returns the error.
	Misconfigure func(t testing.TB, cfg *umaauthz.Config) error

	// Down makes the engine refuse connections. Hang makes it accept requests and answer none. Each
	// must restore the engine in t.Cleanup. A remote backend needs both.
	Down, Hang func(t testing.TB)
	// NoOutage must be set, instead of Down and Hang, for a backend whose Describe method reports
	// InProcess.
	NoOutage bool
}

// Run runs the suite as subtests, one after another. Run it with -race.
func Run(t *testing.T, s Subject) {
	t.Helper()
	ready, err := prepare(s)
	if err != nil {
		t.Fatal("backendtest: ", err)
	}
	for _, c := range checks() {
		t.Run(c.name, func(t *testing.T) {
			if err := c.run(ready, t); err != nil {
				t.Error(err)
			}
		})
	}
}

// A check returns its findings, so that the suite's own tests can see it fail.
type check struct {
	name string
	run  func(*suite, *testing.T) error
}

func checks() []check {
	return []check{
		{"allow", (*suite).allow},
		{"deny", (*suite).deny},
		{"unknown_name", (*suite).unknownName},
		{"token", (*suite).token},
		{"concurrent_use", (*suite).concurrentUse},
		{"batch", (*suite).batch},
		{"list", (*suite).list},
		{"setup_error", (*suite).setupError},
		{"cancellation", (*suite).cancellation},
		{"outage", (*suite).outage},
		{"timeout", (*suite).timeout},
		{"probe", (*suite).probe},
	}
}

// validate refuses an incomplete Subject, so that a forgotten field cannot skip a check.
func (s *suite) validate() error {
	switch {
	case len(s.Allowed) == 0 || len(s.Denied) == 0:
		return errors.New("the Subject needs a pair in Allowed and one in Denied")
	case (s.Caller.Token == "") == (s.Caller.Claims == nil):
		return errors.New("the Subject's Caller needs either a Token or Claims")
	case s.info.VerifiesTokens && s.Caller.Token == "":
		return errors.New("a backend that verifies tokens needs a Caller with a Token")
	case s.Misconfigure == nil:
		return errors.New("the Subject needs Misconfigure")
	case s.info.InProcess && (!s.NoOutage || s.Down != nil || s.Hang != nil):
		return errors.New("an in-process backend has no outage: say so with NoOutage, in place of Down and Hang")
	case !s.info.InProcess && (s.NoOutage || s.Down == nil || s.Hang == nil):
		return errors.New("a remote backend needs Down and Hang; NoOutage is for one whose Describe says InProcess")
	}
	return nil
}
