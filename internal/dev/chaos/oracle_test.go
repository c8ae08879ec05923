//go:build unix

package chaos_test

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

type span struct{ from, to time.Time }

func (s span) meets(other span) bool { return !s.from.After(other.to) && !other.from.After(s.to) }

func (q request) span() span { return span{q.sent, q.answered} }

// A history is what the test did, and when.
type history struct {
	outages  []span // of Keycloak
	blips    []span // outages too short for the service to be sure to notice
	absences []span // of the service
	kills    []span
	rotation span
	garbage  span
}

// downtime is the outages, and the times when a busy machine made a good token wait out its limit. Other
// tokens get only a small part of Keycloak, so their waiting excuses nothing.
func (h *history) downtime(asked []request) []span {
	down := slices.Concat(h.outages, h.blips)
	for _, q := range asked {
		if q.err == nil && q.token.trustedAt(q.sent) && q.took() >= checkTimeout {
			down = append(down, span{q.sent, q.answered.Add(2 * checkTimeout)})
		}
	}
	return down
}

func (q request) granted() bool {
	return slices.Contains(testenv.PersonaCases(), testenv.Case{Persona: q.token.name, Resource: q.resource, Scope: q.scope, Allowed: true})
}

// acceptedAt reports whether Keycloak could take the token. It counts whole seconds, the last one too.
func (t *token) acceptedAt(at time.Time) bool {
	return t.kind == genuine && at.Before(t.expires.Add(time.Second)) && (t.retired.IsZero() || at.Before(t.retired))
}

// trustedAt reports whether the token could pass for good without Keycloak, which alone knows of a logout.
func (t *token) trustedAt(at time.Time) bool {
	return t.kind != bogus && at.Before(t.expires) && (t.distrusted.IsZero() || at.Before(t.distrusted))
}

// mayAllow is the oracle. It shares no code with the service. Keycloak is silent in an outage, and
// while its answers are garbage.
func (q request) mayAllow(inOutage, silent bool) bool {
	t := q.token
	switch q.Reason + " " + q.Source {
	case "OK keycloak":
		// It may have joined an identical request that was under way.
		return q.granted() && t.acceptedAt(q.sent.Add(-checkTimeout))
	case "OK cache":
		return q.granted() && t.acceptedAt(q.sent.Add(-cacheTTL)) && q.sent.Before(t.expires)
	case "OK_ROLE_FALLBACK local":
		return inOutage && t.trustedAt(q.sent) && t.name == testenv.Alice && q.resource == "admin_ui"
	case "OK_BOOTSTRAP_ADMIN local":
		return t.trustedAt(q.sent) && t.name == bootstrapAdmin && (silent || t.acceptedAt(q.sent.Add(-checkTimeout)))
	}
	return false
}

func (q request) mustAllow() bool {
	return q.granted() && q.token.acceptedAt(q.answered.Add(time.Second))
}

func (r *run) judgeAnswers(asked []request) {
	down := r.history.downtime(asked)
	wrong, reasons := findings{}, map[string]int{}
	var calm, provoked int
	for _, q := range asked {
		if q.err != nil {
			if !slices.ContainsFunc(r.history.absences, q.span().meets) {
				wrong.add("no answer from a running service", q.String()+q.err.Error())
			}
			continue
		}
		reasons[q.Reason]++
		inOutage := slices.ContainsFunc(down, q.span().meets)
		silent := inOutage || r.history.garbage.meets(q.span())
		switch {
		case q.Allowed != (q.status == http.StatusOK) || q.Allowed != strings.HasPrefix(q.Reason, "OK"):
			wrong.add("an answer at odds with itself", q.String())
		case q.Allowed && !q.mayAllow(inOutage, silent):
			wrong.add("wrong allow", q.String())
		case !q.Allowed && !silent && q.mustAllow() && !r.history.rotation.meets(q.span()):
			wrong.add("wrong denial", q.String())
		}
		if !silent {
			calm++
			if q.Reason == "DENY_PDP_UNAVAILABLE" {
				provoked++
			}
		}
	}
	if provoked == 0 {
		r.Error("no bad token drew a failure outside the outages, so the breaker was not tempted")
	}
	r.Logf("%d requests, %d wrong allows: %v", len(asked), len(wrong["wrong allow"]), reasons)
	r.Logf("%d answers outside any outage, of which %d were failures that a bad token drew", calm, provoked)
	wrong.report(r)
}

// judgeBreaker reads the log, because a sampled metric would miss a short opening.
func (r *run) judgeBreaker(asked []request) {
	down, log := r.history.downtime(asked), r.service.logText(r.T)
	openings := regexp.MustCompile(`time=(\S+) level=WARN msg="the backend is down`).FindAllStringSubmatch(log, -1)
	for _, opening := range openings {
		at, err := time.Parse(time.RFC3339, opening[1])
		must(r.T, err)
		// The log has whole milliseconds.
		if !slices.ContainsFunc(down, span{at, at.Add(time.Millisecond)}.meets) {
			r.Errorf("the breaker opened at %s, while Keycloak was up", opening[1])
		}
	}
	if len(openings) < len(r.history.outages) {
		r.Error("the log lacks an opening of the breaker")
	}
	r.Logf("the breaker opened %d times, in %d outages and %d restarts", len(openings), len(r.history.outages), len(r.history.absences))
	for _, token := range r.load.allTokens() {
		if token.kind != bogus && strings.Contains(log, token.text) {
			r.Errorf("the log holds the token of %s", token.name)
		}
	}
}

// findings are examples by their kind, so that one fault is one line.
type findings map[string][]string

func (f findings) add(kind, example string) { f[kind] = append(f[kind], example) }

func (f findings) report(t testing.TB) {
	t.Helper()
	for kind, examples := range f {
		t.Errorf("%s, %d times:\n%s", kind, len(examples), strings.Join(examples[:min(3, len(examples))], "\n"))
	}
}
