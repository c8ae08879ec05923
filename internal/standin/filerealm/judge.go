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
	subject = r.withCurrentRoles(subject).Pushing(caller.Pushed)
	whole := s.model.Evaluate(subject)
	for _, resource := range asked {
		model, evaluation, modelled := s.model, whole, s.resources[resource.ID]
		if resource.Registered {
			model = model.Only(eval.Resource{Name: resource.Name, Type: resource.Type, Scopes: resource.Scopes, OwnerManaged: resource.Managed}, modelled)
			evaluation, modelled = model.Evaluate(subject), model.Resources[0]
		}
		if modelled == nil { // It was laid over the file.
			continue
		}
		if resource.Owner != "" && s.inherits(modelled) {
			r.warn("denied "+resource.Name+", because the file cannot tell", "a user's resource inherits from the server's resources of its type")
			continue
		}
		inModel := resource
		inModel.Name = modelled.Name
		scopes, listed, err := r.judge(model, evaluation, inModel)
		if err != nil {
			return nil, err
		}
		if resource.Scopes = scopes; listed {
			held = append(held, resource)
		}
	}
	return held, nil
}

// judge returns the scopes that are granted on one resource, and whether Keycloak lists it.
func (r *Realm) judge(m *eval.Model, evaluation *eval.Evaluation, asked standin.Resource) (scopes []string, listed bool, err error) {
	// Keycloak makes a permission for each ticket. It fails for everyone else, which can be a veto.
	vetoes := m.Strategy == eval.Unanimous && m.Mode != eval.Disabled && (asked.Managed || asked.Registered)
	for _, pair := range candidates(m, asked) {
		allowed, err := r.allows(evaluation, pair)
		if err != nil {
			return nil, false, err
		}
		allowed = allowed && (!vetoes || !slices.Contains(asked.Shared, pair.Scope))
		if listed = listed || allowed; allowed && pair.Scope != "" {
			scopes = append(scopes, pair.Scope)
		}
	}
	return scopes, listed || (asked.Owner != "" && listedBare(m, evaluation, asked)), nil
}

// inherits reports whether the server has a resource of the same type.
func (s server) inherits(owned *eval.Resource) bool {
	return owned.Type != "" && slices.ContainsFunc(s.catalog.Resources, func(r standin.Resource) bool {
		return r.Owner == "" && s.resources[r.ID].Type == owned.Type
	})
}

// listedBare reports whether Keycloak lists a user's resource although it grants none of the asked
// scopes. It does if a permission for another scope names the resource and passes, and none fails.
func listedBare(m *eval.Model, evaluation *eval.Evaluation, asked standin.Resource) (listed bool) {
	for _, c := range permissionsFor(m, asked) {
		if !c.Votes("") {
			continue
		}
		if evaluation.Vote(c.Policy) != eval.Allow {
			return false
		}
		listed = listed || c.ByName
	}
	return listed
}

// permissionsFor returns the permissions that Keycloak collects for the asked scopes.
func permissionsFor(m *eval.Model, asked standin.Resource) (collected []eval.Collected) {
	for _, pair := range candidates(m, asked) {
		if plan := m.Plan(pair); plan != nil {
			collected = append(collected, plan.Permissions...)
		}
	}
	return collected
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
