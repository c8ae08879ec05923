package umaauthz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/check/capacity"
	"github.com/umaauthz/rbac/internal/check/names"
)

// A member is an engine of a panel, with its part of the resources. Only Keycloak's is not shared between realms.
type member struct {
	*engine
	name      string
	resources []names.Pattern // nil for all

	requests, failures atomic.Uint64 // counted only among several members
	waited             atomic.Int64
}

func newMember(given *Engine, backend Backend, cfg *Config, life *lifetime) *member {
	resources, _ := cfg.nameRules().ParseResources(given.Resources) // The Config is valid.
	return &member{engine: newEngine(backend, cfg, life), name: given.name(), resources: resources}
}

func (m *member) covers(resource string) bool {
	return m.resources == nil || slices.ContainsFunc(m.resources, func(p names.Pattern) bool { return p.Matches(resource, "") })
}

func (m *member) unanswered(why error) error {
	return fmt.Errorf("%s gave no answer: %w", m.name, why)
}

// rule asks about the pairs that the member covers, and leaves the rulings on the others zero.
func (m *member) rule(ctx context.Context, who capacity.Classifier, q *question, pairs []Pair) []ruling {
	rulings := make([]ruling, len(pairs))
	own := slices.DeleteFunc(slices.Clone(pairs), func(p Pair) bool { return !m.covers(p.Resource) })
	if len(own) == 0 {
		return rulings
	}
	results := m.resultsFor(ctx, who, q, own)
	for i, pair := range pairs {
		if m.covers(pair.Resource) {
			rulings[i], results = ruling{results[0], m}, results[1:]
		}
	}
	return rulings
}

// errSkipped is no outage, or else one slow pair would open the fallback for the rest of a batch.
var errSkipped = errors.New("this pair was not asked, because an earlier one was not answered in time")

func (m *member) resultsFor(ctx context.Context, who capacity.Classifier, q *question, pairs []Pair) []Result {
	if q.hung.has(m) {
		return slices.Repeat([]Result{{Err: errSkipped}}, len(pairs))
	}
	asked := time.Now()
	results := m.askAbout(ctx, who, q, pairs)
	m.requests.Add(1)
	m.waited.Add(int64(time.Since(asked)))
	if slices.ContainsFunc(results, func(r Result) bool { return r.Err != nil }) {
		m.failures.Add(1)
		if q.hung != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
			q.hung.Store(m, true)
		}
	}
	return results
}

// A memberSet is safe for concurrent use. A nil one is empty.
type memberSet struct{ sync.Map }

func (s *memberSet) has(m *member) (found bool) {
	if s != nil {
		_, found = s.Load(m)
	}
	return found
}

func (m *member) askAbout(ctx context.Context, who capacity.Classifier, q *question, pairs []Pair) []Result {
	query := q.queryFor(m.engine)
	if m.batcher != nil && len(pairs) > 1 {
		results, err := m.decideAll(ctx, who, query, pairs)
		if err != nil {
			return slices.Repeat([]Result{{Err: err}}, len(pairs))
		}
		return results
	}
	results := make([]Result, len(pairs))
	for i, pair := range pairs {
		query.Resource, query.Scope = pair.Resource, pair.Scope
		results[i].Answer, results[i].Err = m.decide(ctx, who, query, q.inList)
	}
	return results
}
