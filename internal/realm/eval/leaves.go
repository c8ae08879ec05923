package eval

import (
	"index/suffixarray"
	"slices"
	"sort"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A leafIndex holds the leaves of a model: the policies that look at the subject, and not at other
// policies. It finds the few that concern a subject, so that the rest need not be evaluated.
type leafIndex struct {
	// original maps each leaf to the first one with its Fingerprint. The lists hold only those.
	original map[*Policy]*Policy

	roles, users, others []*Policy
	byRole               map[Role][]*Policy
	groups               map[string]*groupLeaves // by groups claim

	userIDs *suffixarray.Index // the lists of all user policies, joined
	idsEnd  []int              // where the list of each of users ends
}

// groupLeaves are the group policies that read one claim.
type groupLeaves struct {
	all     []*Policy
	byValue map[string][]*Policy // filled on demand
}

func newLeafIndex(m *Model) *leafIndex {
	x := &leafIndex{original: map[*Policy]*Policy{}, byRole: map[Role][]*Policy{}, groups: map[string]*groupLeaves{}}
	prints, first, seen := Fingerprints{}, map[Fingerprint]*Policy{}, map[*Policy]bool{}
	var walk func(p *Policy)
	walk = func(p *Policy) {
		if seen[p] {
			return
		}
		if seen[p] = true; p.combines() {
			for _, part := range p.Policies {
				walk(part)
			}
			return
		}
		key := prints.ofPolicy(p)
		if first[key] == nil {
			first[key] = p
			x.add(p)
		}
		x.original[p] = first[key]
	}
	pairs := slices.Clone(m.pairs)
	for _, r := range m.Objects() { // They are not listed, but a cohort must be alike on them too.
		pairs = append(pairs, names.Pair{Resource: r.Name})
	}
	for _, pair := range pairs {
		if plan := m.plans[pair]; plan != nil {
			for _, c := range plan.Permissions {
				walk(c.Policy)
			}
		}
	}
	var ids []byte
	for _, p := range x.users {
		ids = append(ids, p.userIDs...)
		x.idsEnd = append(x.idsEnd, len(ids))
	}
	x.userIDs = suffixarray.New(ids)
	return x
}

func (x *leafIndex) add(p *Policy) {
	switch {
	case p.Doubt != "":
		x.others = append(x.others, p)
	case p.Type == TypeRole:
		x.roles = append(x.roles, p)
		for _, rule := range p.Roles {
			x.byRole[rule.Role] = append(x.byRole[rule.Role], p)
		}
	case p.Type == TypeGroup:
		if x.groups[p.Claim] == nil {
			x.groups[p.Claim] = &groupLeaves{byValue: map[string][]*Policy{}}
		}
		x.groups[p.Claim].all = append(x.groups[p.Claim].all, p)
	case p.Type == TypeUser:
		x.users = append(x.users, p)
	default:
		x.others = append(x.others, p)
	}
}

// concerning lists leaves, some more than once. The test of every other leaf fails for the subject,
// who must be one of the file's users.
func (x *leafIndex) concerning(e *Evaluation) []*Policy {
	s := e.subject
	found := append(x.naming(s.User), x.others...)
	if s.doubtAbout("realm_access") != "" || s.doubtAbout("resource_access") != "" || e.model.recordDoubt(s) != "" {
		found = append(found, x.roles...)
	}
	for role := range s.Held {
		found = append(found, x.byRole[role]...)
	}
	for role := range s.TokenRoles {
		if !s.Held[role] {
			found = append(found, x.byRole[role]...)
		}
	}
	for _, leaves := range x.groups {
		values, _, doubt := e.groupValues(leaves.all[0])
		if doubt != "" {
			found = append(found, leaves.all...)
		}
		for _, value := range values {
			found = append(found, leaves.matching(value)...)
		}
	}
	return found
}

func (g *groupLeaves) matching(value string) []*Policy {
	found, ok := g.byValue[value]
	if !ok {
		for _, p := range g.all {
			if slices.ContainsFunc(p.Groups, func(rule GroupRule) bool { return rule.Matches(value) }) {
				found = append(found, p)
			}
		}
		g.byValue[value] = found
	}
	return found
}

// naming lists the user policies whose list holds the user's id, even as part of a longer one.
func (x *leafIndex) naming(user *export.User) (found []*Policy) {
	if len(x.users) == 0 {
		return nil
	}
	for _, at := range x.userIDs.Lookup([]byte(UserID(user)), -1) {
		found = append(found, x.users[sort.SearchInts(x.idsEnd, at+1)])
	}
	return found
}
