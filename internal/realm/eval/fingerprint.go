package eval

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A Fingerprint stands for what a policy or a pair asks of a user. Names of policies, descriptions
// and the order of lists are no part of it.
type Fingerprint [sha256.Size]byte

// Fingerprints remembers the Fingerprint of each policy that it has met, in any model.
type Fingerprints map[*Policy]Fingerprint

func fingerprint(facts []string) Fingerprint {
	slices.Sort(facts)
	return sha256.Sum256(fmt.Appendf(nil, "%q", facts))
}

// combines reports whether the policy's vote follows from those of its parts alone.
func (p *Policy) combines() bool {
	return p.Doubt == "" && (p.IsPermission() || p.Type == TypeAggregate)
}

func (f Fingerprints) ofPolicy(p *Policy) Fingerprint {
	if known, ok := f[p]; ok {
		return known
	}
	var facts []string
	add := func(format string, args ...any) { facts = append(facts, fmt.Sprintf(format, args...)) }
	add("is %q %t %t", p.Type, p.Negative && !p.IsPermission(), p.Doubt != "")
	add("reads %t %q %q", p.FetchRoles, p.Claim, p.Pattern)
	if len(p.Policies) > 1 {
		add("strategy %s", p.Strategy)
	}
	for _, part := range p.Policies {
		add("part %x", f.ofPolicy(part))
	}
	for _, rule := range p.Roles {
		add("role %q %q %t", rule.Role.Client, rule.Role.Name, rule.Required)
	}
	for _, rule := range p.Groups {
		add("group %q %q %t", rule.Group.Path, rule.Group.Name, rule.ExtendChildren)
	}
	for _, rule := range p.ClientScopes {
		add("scope %q %t", rule.Name, rule.Required)
	}
	for _, user := range slices.Concat(p.Users, p.absentUsers) {
		add("user %q", user)
	}
	for _, client := range p.Clients {
		add("client %q", client)
	}
	if p.Doubt != "" || p.Type == TypeTime {
		add("config %q", p.Config)
	}
	f[p] = fingerprint(facts)
	return f[p]
}

// OfPair returns the Fingerprint of a pair. Where two models give the same one, they decide the pair
// alike for the same token and user.
func (f Fingerprints) OfPair(m *Model, pair names.Pair) Fingerprint {
	var facts []string
	add := func(format string, args ...any) { facts = append(facts, fmt.Sprintf(format, args...)) }
	for _, r := range m.resources[pair.Resource] {
		add("resource %q %t %t", r.Owner, r.OwnerManaged, slices.Contains(r.Scopes, pair.Scope))
		for _, p := range r.shared {
			add("shared %q %x %s %q", r.Owner, f.ofPolicy(p), p.Strategy, p.Scopes)
		}
		if r.ticketsUnread || len(r.tickets) > 0 {
			add("tickets %q %q", r.Owner, r.tickets)
		}
		if r.Owner != "" { // Model.Plan leaves it out, so any policy is taken to bear on it
			add("of %q %t %q %s %s", r.Type, r.inherits, r.Scopes, m.Mode, m.Strategy)
			for _, p := range m.Policies {
				if slices.Contains(p.Resources, r) || p.IsPermission() && (len(p.Resources) == 0 || p.ResourceType != "") {
					add("permission %x %t %q %q", f.ofPolicy(p), slices.Contains(p.Resources, r), p.ResourceType, p.Scopes)
				}
			}
		}
	}
	switch plan := m.plans[pair]; {
	case plan == nil:
	case m.Mode == Disabled || len(plan.Permissions) == 0:
		add("mode %s", m.Mode)
	default:
		voters := 0
		for _, c := range plan.Permissions {
			switch {
			case plan.Counts(c):
				voters++
				add("voter %x %t %t", f.ofPolicy(c.Policy), c.ByName, c.canVeto())
			case c.canThrow(map[*Policy]bool{}):
				add("bystander %x", f.ofPolicy(c.Policy))
			}
		}
		if voters > 1 {
			add("strategy %s", m.Strategy)
		}
	}
	return fingerprint(facts)
}

// canThrow is false for a policy that cannot fail a request, whoever asks.
func (p *Policy) canThrow(seen map[*Policy]bool) bool {
	if seen[p] {
		return false
	}
	seen[p] = true
	if p.combines() {
		return slices.ContainsFunc(p.Policies, func(part *Policy) bool { return part.canThrow(seen) })
	}
	return p.Doubt != "" || !slices.Contains([]string{TypeRole, TypeGroup, TypeUser, TypeClient}, p.Type)
}
