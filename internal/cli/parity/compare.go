package parity

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/cli/parity/runner"
	"github.com/umaauthz/rbac/umaauthz"
)

// A judge compares transcripts.
type judge struct{ eventSchema *jsonschema.Schema }

// A verdict collects what one helper did in one case.
type verdict struct {
	trial    *trial
	helper   *Helper
	c        Case
	question runner.Question
	got      step
	// hasAsked says that the helper sent a request in an earlier case, and so may have cached something.
	hasAsked bool
	compared map[Invariant]bool
	// departs says that the decision itself differs, so that what follows from it is not reported again.
	departs bool
	// wholeEvent says that all the fields of its audit event were compared.
	wholeEvent bool
	found      []Difference
}

// same compares one field, and records a difference.
func (v *verdict) same(invariant Invariant, field, want, got string) bool {
	v.compared[invariant] = true
	if want == got {
		return true
	}
	field = v.trial.clean(field)
	if !slices.ContainsFunc(v.found, func(d Difference) bool { return d.Invariant == invariant && d.Field == field }) {
		v.found = append(v.found, Difference{Case: v.c.ID, Invariant: invariant, Field: field, Want: v.trial.clean(want), Got: v.trial.clean(got)})
	}
	return false
}

// compare checks Go's answers against what the cases expect, and a runner's answers against Go's.
func (j *judge) compare(t *trial, h *Helper, got, reference *transcript) {
	verdicts := make([]*verdict, len(got.steps))
	hasAsked := false
	for i, s := range got.steps {
		v := &verdict{trial: t, helper: h, c: t.Cases[i], question: t.questions[i], got: s, hasAsked: hasAsked, compared: map[Invariant]bool{}}
		hasAsked = hasAsked || len(s.requests) > 0
		if h.Name == Go {
			v.againstContract()
		} else {
			v.againstGo(reference.steps[i])
		}
		v.cacheKey()
		v.requestShape()
		verdicts[i] = v
	}
	if got.failure == nil {
		j.compareEvents(verdicts, got, reference)
	} else {
		h.Failure = t.describe(got, h.AtOnce)
	}
	if got.failure == nil && slices.ContainsFunc(verdicts, func(v *verdict) bool { return len(v.found) > 0 }) {
		h.noteStderr(t.cleanLines(got.stderr))
	}
	for _, v := range verdicts {
		h.Differences, h.answers[v.c.ID] = append(h.Differences, v.found...), v.answered()
		if v.wholeEvent {
			h.wholeEvents++
		}
		for invariant := range v.compared {
			h.Compared[invariant]++
		}
	}
}

func (t *trial) describe(failed *transcript, atOnce bool) *Failure {
	f := &Failure{Scenario: t.Name, Problem: t.clean(failed.failure.Error()), Stderr: t.cleanLines(failed.stderr)}
	if next := len(failed.steps); next < len(t.Cases) && !atOnce {
		f.Case = t.Cases[next].ID
	}
	return f
}

func (t *trial) cleanLines(lines []string) []string {
	cleaned := []string{}
	for _, line := range lines {
		cleaned = append(cleaned, t.clean(strings.ReplaceAll(line, "\t", "    ")))
	}
	return cleaned
}

func (h *Helper) noteStderr(lines []string) {
	for _, line := range lines {
		if !slices.Contains(h.Stderr, line) {
			h.Stderr = append(h.Stderr[max(0, len(h.Stderr)-runner.StderrLines+1):], line)
		}
	}
}

func (v *verdict) againstContract() {
	v.helper.offered(fieldReason, true)
	v.helper.offered(fieldSource, true)
	if v.c.Reason == "" {
		return
	}
	source := umaauthz.Source(v.c.Source)
	v.decision(strings.HasPrefix(v.c.Reason, "OK"), v.c.Reason, v.c.Source)
	switch {
	case source == umaauthz.SourceKeycloak:
		v.requestCount(1, source)
	case source == umaauthz.SourceCache || v.c.Reason == string(umaauthz.ReasonResourceUnknown):
		v.requestCount(0, source)
	}
}

func (v *verdict) againstGo(want step) {
	v.decision(want.Allowed, *want.Reason, *want.Source)
	v.requestCount(len(want.requests), umaauthz.Source(*want.Source))
	v.confirmations(want)
}

// decision compares the outcome, the reason and the source. If an outage or an override played a part,
// a difference counts under the fallback invariant.
func (v *verdict) decision(allowed bool, reason, source string) {
	outcome, why := Outcome, Reason
	if v.c.inOutage() || overrides(reason) || overrides(text(v.got.Reason)) {
		outcome, why = Fallback, Fallback
	}
	hasReason := v.helper.offered(fieldReason, v.got.Reason != nil)
	hasSource := v.helper.offered(fieldSource, v.got.Source != nil)
	v.departs = true
	defer func() {
		for i := range v.found {
			v.found[i].Detail = v.trial.clean(v.got.Detail)
		}
	}()
	switch {
	case allowed != v.got.Allowed:
		v.same(outcome, "allowed", spell(allowed, reason), spell(v.got.Allowed, text(v.got.Reason)))
		return
	case hasReason && !v.same(why, fieldReason, reason, *v.got.Reason):
		v.compared[outcome] = true
		return
	}
	v.compared[outcome] = true
	if cache := string(umaauthz.SourceCache); source == cache || text(v.got.Source) == cache {
		why = Cache
	}
	v.departs = hasSource && source != "" && !v.same(why, fieldSource, source, *v.got.Source)
}

func overrides(reason string) bool {
	return reason == string(umaauthz.ReasonRoleFallback) || reason == string(umaauthz.ReasonBootstrapAdmin)
}

func spell(allowed bool, reason string) string {
	if allowed {
		return strings.TrimSpace("allow " + reason)
	}
	return strings.TrimSpace("deny " + reason)
}

func text(optional *string) string {
	if optional == nil {
		return ""
	}
	return *optional
}

// requestCount compares the number of requests to Keycloak. That reveals how a helper caches, whatever
// source it reports.
func (v *verdict) requestCount(want int, source umaauthz.Source) {
	want, got := v.countRequests(want), v.countRequests(len(v.got.requests))
	invariant := Request
	switch {
	case source == umaauthz.SourceCache:
		invariant = Cache
		v.helper.offered(cacheHits, true)
	case want > 0 && got == 0 && v.couldBeCached():
		invariant = Cache
	case want > 0:
		v.compared[Cache] = true // It sent a request, so it did not answer from another pair's cache entry.
	}
	// A helper that decides differently often also sends different requests. Report that only once,
	// unless the cache caused it.
	if invariant == Cache || !v.departs || got > 1 {
		v.same(invariant, "requests", fmt.Sprint(want), fmt.Sprint(got))
	}
}

func (v *verdict) countRequests(sent int) int {
	if v.c.inOutage() { // The contract leaves retries open.
		return min(sent, 1)
	}
	return sent
}

// couldBeCached reports whether an answer that came without a request may be a wrong cache hit, and
// not a decision that the helper made itself.
func (v *verdict) couldBeCached() bool {
	if text(v.got.Source) == string(umaauthz.SourceCache) {
		return true
	}
	needsOutage := v.c.inOutage() && text(v.got.Reason) != string(umaauthz.ReasonBootstrapAdmin)
	ownAnswer := text(v.got.Source) == string(umaauthz.SourceLocal) && !needsOutage
	return !ownAnswer && v.hasAsked
}

// cacheKey compares a helper's cache key with the contract's. It builds the expected key itself, so
// that the library's key is checked too.
func (v *verdict) cacheKey() {
	if v.helper.offered(fieldCacheKey, v.got.CacheKey != nil) {
		q := v.question
		v.same(Cache, fieldCacheKey, fmt.Sprintf("%x:%s#%s", sha256.Sum256([]byte(q.Token)), q.Resource, q.Scope), *v.got.CacheKey)
	}
}
