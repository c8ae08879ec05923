// Package backendtest is the conformance suite that every [umaauthz.Backend] passes, yours too.
// It asks the backend directly, and through a real Authorizer.
package backendtest

import (
	"errors"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

// A Subject is a backend under test, with a caller whose rights are known.
type Subject struct {
	// Config holds the Backend, and says where a Token is verified. The suite replaces its cache,
	// fallback, bootstrap and shadow settings. Without a Backend it tests Keycloak's, which only an
	// Authorizer can reach.
	Config umaauthz.Config
	// Caller has a Token or Claims, and any Attributes. The Token for a remote backend must carry a
	// realm role, for the fallback rules.
	Caller umaauthz.Request

	// Allowed and Denied are pairs that the engine knows. Each needs one at least.
	Allowed, Denied []umaauthz.Pair
	// Unknown are pairs that it does not know. The default is the first of Allowed with a made-up
	// resource, and with a made-up scope.
	Unknown []umaauthz.Pair

	// Misconfigure makes a mistake in a copy of Config, such as a Backend with the wrong store or key.
	// If the mistake is refused when the backend is built, it returns that error.
	Misconfigure func(t testing.TB, cfg *umaauthz.Config) error

	// Down makes the engine refuse connections, and Hang makes it take requests and answer none.
	// Each undoes that in t.Cleanup.
	Down, Hang func(t testing.TB)
	// NoOutage stands in place of Down and Hang, for a backend that describes itself as InProcess.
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

// validate lets no check be left out by an omission.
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
