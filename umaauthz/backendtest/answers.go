package backendtest

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func (s *suite) allow(t *testing.T) error {
	return s.expect(t.Context(), s.authorizer(t, s.Config), s.Allowed, true)
}

func (s *suite) deny(t *testing.T) error {
	return s.expect(t.Context(), s.authorizer(t, s.Config), s.Denied, false)
}

// expect checks that each pair is allowed or denied as given, without an error.
func (s *suite) expect(ctx context.Context, authz *umaauthz.Authorizer, pairs []umaauthz.Pair, allowed bool) error {
	reason, source := umaauthz.ReasonNoCapability, umaauthz.Source(s.info.Name)
	if allowed {
		reason = umaauthz.ReasonOK
	}
	if s.info.InProcess {
		source = umaauthz.SourceLocal
	}
	var found findings
	for _, p := range pairs {
		if d := authz.Check(ctx, s.request(p)); d.Reason != reason || d.Source != source {
			found.addf("Check of %s: %v; want %s (%s)", p, d, reason, source)
		}
		if s.Config.Backend == nil {
			continue
		}
		q := s.query(p)
		if answer, err := s.Config.Backend.Decide(ctx, q); err != nil || answer.Allowed != allowed {
			found.addf("Decide of %s: allowed is %t and the error is %v; want %t and none", p, answer.Allowed, err, allowed)
		}
		if !reflect.DeepEqual(q, s.query(p)) {
			found.addf("Decide of %s wrote to the query's maps, which are shared", p)
		}
	}
	return found.err()
}

// unknownName accepts a denial or an error, but not an outage. Callers often choose the names, so
// they could otherwise bring the fallback rules into force.
func (s *suite) unknownName(t *testing.T) error {
	authz := s.authorizer(t, s.Config)
	var found findings
	for _, p := range s.Unknown {
		if d := authz.Check(t.Context(), s.request(p)); d.Allowed || d.Outage {
			found.addf("Check of the unknown %s: %v; want a denial and no outage", p, d)
		} else if d.Reason == umaauthz.ReasonResourceUnknown {
			found.addf("%s never reached the backend; give Unknown a pair that the name rules take: %v", p, d)
		}
		if s.Config.Backend == nil {
			continue
		}
		if answer, err := s.Config.Backend.Decide(t.Context(), s.query(p)); answer.Allowed || errors.Is(err, umaauthz.ErrOutage) {
			found.addf("Decide of the unknown %s: allowed is %t and the error is %v; want no allow and no outage", p, answer.Allowed, err)
		}
	}
	return found.err()
}

func (s *suite) token(t *testing.T) error {
	if !s.info.VerifiesTokens {
		return s.tokenIsWithheld(t)
	}
	req := s.request(s.Allowed[0])
	req.Token = forge(req.Token)
	if d := s.authorizer(t, s.Config).Check(t.Context(), req); d.Reason != umaauthz.ReasonInvalidToken {
		return fmt.Errorf("the backend says that it verifies tokens, but one with a wrong signature got %v; want %s", d, umaauthz.ReasonInvalidToken)
	}
	return nil
}

// tokenIsWithheld signs a token of its own, since the Subject may have only claims.
func (s *suite) tokenIsWithheld(t *testing.T) error {
	issuer := umaauthztest.NewServer(t)
	token := issuer.Token(umaauthztest.User{Name: "backendtest"})
	watched := &spy{Backend: s.Config.Backend}
	cfg := issuer.Config()
	cfg.Backend = watched
	authz, p := s.authorizer(t, cfg), s.Denied[0]

	if d := authz.Require(t.Context(), forge(token), p.Resource, p.Scope); d.Reason != umaauthz.ReasonInvalidToken || watched.seen() != "" {
		return fmt.Errorf("a token with a wrong signature got %v; want it refused before the backend is asked", d)
	}
	d := authz.Require(t.Context(), token, p.Resource, p.Scope)
	if watched.seen() == "" {
		return fmt.Errorf("a good token did not reach the backend: %v", d)
	}
	if signature := token[strings.LastIndex(token, ".")+1:]; strings.Contains(watched.seen(), signature) {
		return errors.New("the raw token went to a backend that does not verify tokens")
	}
	return nil
}

// forge spoils a token's signature. It changes the first character, because a change to the last
// may touch only padding bits.
func forge(token string) string {
	at := strings.LastIndex(token, ".") + 1
	if rest, wasA := strings.CutPrefix(token[at:], "A"); wasA {
		return token[:at] + "B" + rest
	}
	return token[:at] + "A" + token[min(at+1, len(token)):]
}

// A spy keeps the text of each query.
type spy struct {
	umaauthz.Backend
	mu      sync.Mutex
	queries string
}

func (s *spy) Describe() umaauthz.BackendInfo { return describe(s.Backend) }

func (s *spy) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	s.mu.Lock()
	s.queries += fmt.Sprintln(q)
	s.mu.Unlock()
	return s.Backend.Decide(ctx, q)
}

func (s *spy) seen() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queries
}

func (s *suite) concurrentUse(t *testing.T) error {
	const workers, rounds = 8, 10
	authz := s.authorizer(t, s.Config)
	found := make(findings, workers)
	var group sync.WaitGroup
	for w := range workers {
		group.Go(func() {
			for n := w; n < w+rounds && found[w] == nil; n++ {
				allowed, pairs := n%2 == 0, s.Denied
				if allowed {
					pairs = s.Allowed
				}
				found[w] = s.expect(t.Context(), authz, []umaauthz.Pair{pairs[n/2%len(pairs)]}, allowed)
			}
		})
	}
	group.Wait()
	return found.err()
}

// batch checks that a batch gives the same answers as single checks. It asks for the pairs in both
// orders, and for one pair twice.
func (s *suite) batch(t *testing.T) error {
	authz := s.authorizer(t, s.Config)
	pairs := append(s.pairs(), s.Allowed[0])
	var found findings
	for range 2 {
		for i, d := range authz.CheckAll(t.Context(), s.Caller, pairs) {
			if single := authz.Check(t.Context(), s.request(pairs[i])); d.Allowed != single.Allowed || d.Outage != single.Outage {
				found.addf("%s in CheckAll: %v; alone: %v", pairs[i], d, single)
			}
		}
		if batcher, ok := s.Config.Backend.(umaauthz.Batcher); ok {
			found = append(found, s.directBatch(t.Context(), batcher, pairs))
		}
		slices.Reverse(pairs)
	}
	return found.err()
}

func (s *suite) directBatch(ctx context.Context, batcher umaauthz.Batcher, pairs []umaauthz.Pair) error {
	results, err := batcher.DecideAll(ctx, s.query(umaauthz.Pair{}), slices.Clone(pairs))
	if err != nil || len(results) != len(pairs) {
		return fmt.Errorf("DecideAll gave %d results for %d pairs, and the error %v", len(results), len(pairs), err) //nolint:errorlint // It may be nil.
	}
	var found findings
	for i, result := range results {
		answer, err := s.Config.Backend.Decide(ctx, s.query(pairs[i]))
		if result.Answer.Allowed != answer.Allowed || (result.Err != nil && err == nil) {
			found.addf("%s in DecideAll: allowed is %t and the error is %v; alone: %t and %v", pairs[i], result.Answer.Allowed, result.Err, answer.Allowed, err)
		}
	}
	return found.err()
}

func (s *suite) list(t *testing.T) error {
	if _, lists := s.Config.Backend.(umaauthz.Lister); !lists && s.Config.Backend != nil {
		t.Log("the backend does not implement Lister, so there is no list to check")
		return nil
	}
	authz := s.authorizer(t, s.Config)
	listing, err := authz.Permissions(t.Context(), s.Caller)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Logf("there is no list to check: %v", err)
		return nil
	} else if err != nil {
		return fmt.Errorf("listing permissions: %w", err)
	}
	var found findings
	for _, p := range s.Allowed {
		if !listing.Truncated && !slices.Contains(listing.Pairs, p) {
			found.addf("%s is allowed, but the list lacks it and does not say that it was cut short", p)
		}
	}
	for _, p := range listing.Pairs {
		if d := authz.Check(t.Context(), s.request(p)); d.Reason != umaauthz.ReasonOK {
			found.addf("%s is listed, but its check is %v", p, d)
		}
	}
	return found.err()
}
