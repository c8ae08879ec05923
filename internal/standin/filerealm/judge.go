package filerealm

import (
	"errors"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/standin"
)

// Catalog implements standin.Realm.
func (r *Realm) Catalog(resourceServer string) (standin.Catalog, error) {
	if s, ok := r.servers[resourceServer]; ok {
		return s.catalog, nil
	}
	if r.main.Client(resourceServer) != nil {
		return standin.Catalog{}, standin.ErrNoAuthorization
	}
	return standin.Catalog{}, standin.ErrUnknownClient
}

// Decide implements standin.Realm.
func (r *Realm) Decide(resourceServer string, caller standin.Identity, asked []standin.Resource) (held []standin.Resource, err error) {
	s, ok := r.servers[resourceServer]
	if !ok {
		return nil, standin.ErrUnknownClient
	}
	// Prefer the Subject that was made at login, because it knows which claims could not be simulated.
	// In the token alone, such a claim would look as if it were missing.
	subject, ok := caller.Note.(*eval.Subject)
	if !ok {
		subject = s.model.Bearer(caller.Claims)
	}
	evaluation := s.model.Evaluate(subject)
	for _, resource := range asked {
		var scopes []string
		for _, pair := range candidates(s.model, resource) {
			allowed, err := r.allows(evaluation, pair)
			if err != nil {
				return nil, err
			}
			if allowed {
				scopes = append(scopes, pair.Scope)
			}
		}
		if len(scopes) > 0 {
			resource.Scopes = slices.DeleteFunc(scopes, func(scope string) bool { return scope == "" })
			held = append(held, resource)
		}
	}
	return held, nil
}

// candidates lists the pairs that may be granted. Keycloak collects permissions once for all the
// scopes asked of a resource. So if any of them has a permission, PERMISSIVE mode no longer grants
// the others.
func candidates(m *eval.Model, resource standin.Resource) []names.Pair {
	if len(resource.Scopes) == 0 {
		return []names.Pair{{Resource: resource.Name}}
	}
	var all, covered []names.Pair
	for _, scope := range resource.Scopes {
		pair := names.Pair{Resource: resource.Name, Scope: scope}
		all = append(all, pair)
		if plan := m.Plan(pair); plan != nil && len(plan.Permissions) > 0 {
			covered = append(covered, pair)
		}
	}
	if m.Mode == eval.Permissive && len(covered) > 0 {
		return covered
	}
	return all
}

// allows decides one pair. An Unknown verdict becomes a plain denial, because clients would take a
// 500 for an outage and apply their fallback rules.
func (r *Realm) allows(evaluation *eval.Evaluation, pair names.Pair) (bool, error) {
	d := evaluation.Decide(pair)
	switch {
	case d.Refusal == eval.ServerError:
		r.warn(pair.String(), d.Cause)
		return false, errors.New(d.Cause)
	case d.Verdict == eval.Unknown:
		r.warn("denied "+pair.String()+", because the file cannot tell", d.Cause)
	}
	return d.Verdict == eval.Allow, nil
}
