package roletable

import (
	"context"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
)

// AttributeOwner is the request attribute that names an object's owner. The permissions in a role's
// "own" list apply only if this attribute equals the caller's subject.
const AttributeOwner = "owner_id"

// A Table is a umaauthz.Backend. It never changes, and is safe for concurrent use.
type Table struct {
	claim     string // empty for the default
	claimPath []string
	lineages  map[string]lineage // by role

	named  map[string]*scopes // by resource
	kinds  map[string]*scopes // by what stands before the star: "agent:", or "" for every resource
	grants []*grant
}

// scopes are the grants on one resource or kind.
type scopes struct {
	named map[string]*grant
	every *grant
}

// A grant is a pattern, with the sorted numbers of the roles that list it.
type grant struct {
	names.Pattern
	wild          bool
	roles, owners []int
	missing       string // the detail of a denial, written once so that Decide allocates nothing
}

const (
	detailNoGrant  = "no role in the table grants it"
	detailNoOwner  = "the caller's roles grant it only on their own objects, and the request has no attribute " + AttributeOwner
	detailNotOwner = "the caller's roles grant it only on their own objects, and " + AttributeOwner + " is not their subject"
)

// Describe implements umaauthz.Describer.
func (*Table) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: providerName, InProcess: true}
}

// Decide implements umaauthz.Backend.
func (t *Table) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	var room [8]*grant
	grants := t.matching(room[:0], q.Resource, q.Scope)
	if len(grants) == 0 {
		return umaauthz.Answer{Detail: detailNoGrant}, nil
	}
	always, asOwner := t.holds(q.Claims, grants...)
	switch {
	case always, asOwner && owns(&q):
		return umaauthz.Answer{Allowed: true}, nil
	case !asOwner:
		return umaauthz.Answer{Detail: grants[0].missing}, nil
	case q.Attributes[AttributeOwner] == nil:
		return umaauthz.Answer{Detail: detailNoOwner}, nil
	}
	return umaauthz.Answer{Detail: detailNotOwner}, nil
}

// Permissions implements umaauthz.Lister. It lists the caller's allowed pairs among those that the
// table names in full. If the caller also holds a pattern with a "*", more pairs are allowed than can
// be listed, and truncated is true.
func (t *Table) Permissions(ctx context.Context, q umaauthz.Query) (granted []umaauthz.Pair, truncated bool, err error) {
	for _, g := range t.grants {
		if g.wild {
			always, asOwner := t.holds(q.Claims, g)
			truncated = truncated || always || (asOwner && owns(&q))
			continue
		}
		q.Resource, q.Scope = g.Resource, g.Scope
		if answer, _ := t.Decide(ctx, q); answer.Allowed {
			granted = append(granted, umaauthz.Pair(g.Pattern))
		}
	}
	return granted, truncated, nil
}

// matching appends the grants that cover a pair, the most specific first.
func (t *Table) matching(grants []*grant, resource, scope string) []*grant {
	grants = t.named[resource].matching(grants, scope)
	if len(t.kinds) == 0 {
		return grants
	}
	for end := len(resource) - 1; end >= 0; end-- {
		if end == 0 || resource[end-1] == ':' {
			grants = t.kinds[resource[:end]].matching(grants, scope)
		}
	}
	return grants
}

func (s *scopes) matching(grants []*grant, scope string) []*grant {
	if s == nil {
		return grants
	}
	if g := s.named[scope]; g != nil {
		grants = append(grants, g)
	}
	if s.every != nil {
		grants = append(grants, s.every)
	}
	return grants
}

// holds reports whether one of the caller's roles has one of the grants, outright or as an owner.
func (t *Table) holds(caller claims.Set, grants ...*grant) (always, asOwner bool) {
	value := t.rolesClaim(caller)
	roles, isList := value.([]any)
	if !isList {
		roles = []any{value}
	}
	for _, name := range roles {
		line := t.lineages[claims.Text(name)]
		for _, g := range grants {
			if line.hasAny(g.roles) {
				return true, false
			}
			asOwner = asOwner || line.hasAny(g.owners)
		}
	}
	return false, asOwner
}

// rolesClaim finds the claim in the same way as claims.Set.Strings, but does not copy it.
func (t *Table) rolesClaim(caller claims.Set) any {
	if t.claim != "" {
		if value, present := caller[t.claim]; present {
			return value
		}
	}
	return caller.Lookup(t.claimPath...)
}

func owns(q *umaauthz.Query) bool {
	return q.Subject != "" && claims.Text(q.Attributes[AttributeOwner]) == q.Subject
}
