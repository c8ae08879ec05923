package eval

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/check/names"
)

// An Explanation is a Decision with the permissions and policies that led to it.
type Explanation struct {
	Decision
	// Rule says how the permissions' votes combine.
	Rule        string  `json:"rule,omitempty"`
	Permissions []*Node `json:"permissions"`
	// Remedies are ways to turn a denial into an allow, each enough alone, the shortest first.
	Remedies []string `json:"remedies"`
}

// A Node is a permission or a policy in an explanation.
type Node struct {
	Name     string  `json:"name"`
	Type     string  `json:"type"`
	Vote     Verdict `json:"vote"` // already inverted if Negative is set
	Negative bool    `json:"negative,omitempty"`
	// Ignored marks a permission that was collected, but whose vote does not count. Fact says why.
	Ignored bool   `json:"ignored,omitempty"`
	Fact    string `json:"fact"`
	// Repeated marks an aggregate that appears earlier in the tree. Its Policies are listed only there.
	Repeated bool    `json:"repeated,omitempty"`
	Policies []*Node `json:"policies,omitempty"`
}

// Explain is like Decide, but also returns the tree of permissions and policies, and the changes
// that would turn a denial into an allow.
func (e *Evaluation) Explain(pair names.Pair) *Explanation {
	x := &Explanation{Decision: e.Decide(pair), Permissions: []*Node{}, Remedies: e.Remedies(pair)}
	plan := e.plan(pair)
	if plan == nil || e.model.Mode == Disabled || len(plan.Permissions) == 0 {
		return x
	}
	switch {
	case len(plan.Scopes) == 0:
		x.Rule = "a resource without scopes needs every permission to pass"
	case e.model.Strategy == Affirmative:
		x.Rule = "the resource server is AFFIRMATIVE: one permission must pass"
	default:
		x.Rule = "the resource server is UNANIMOUS: one permission must pass, and none fail"
	}
	if plan.Resource.OwnerManaged && len(plan.Resource.shared) > 0 {
		x.Rule += "; a ticket or a passing user-managed permission is enough alone"
	}
	shown := map[*Policy]bool{}
	for _, c := range plan.Permissions {
		node := e.node(c.Policy, shown)
		if why := e.whyIgnored(plan, c); why != "" {
			node.Ignored, node.Fact = true, why
		} else if c.ByType && !c.ByName {
			node.Fact += "; applies by the type " + Quote(c.ResourceType)
		}
		x.Permissions = append(x.Permissions, node)
	}
	return x
}

func (e *Evaluation) whyIgnored(plan *Plan, c Collected) string {
	switch {
	case !c.Votes(""):
		return "has no policies, so it abstains"
	case !plan.Counts(c) && e.vote(c.Policy).throws != Deny:
		return "is for other scopes, but Keycloak evaluates it all the same, and fails if it throws"
	case !plan.Counts(c):
		return "is for other scopes: " + quoteAll(c.Scopes)
	case e.powerless(plan, c):
		return "passes, but grants nothing on a resource without ownerManagedAccess"
	case e.overruled(plan, c):
		return "fails, but a passing permission that names the resource overrides one for its type"
	case c.Type == TypeScope && !c.canVeto() && len(plan.Scopes) > 0 && e.Vote(c.Policy) == Deny:
		return "fails, but names other resources"
	}
	return ""
}

func (e *Evaluation) node(p *Policy, shown map[*Policy]bool) *Node {
	n := &Node{Name: p.Name, Type: p.Type, Vote: e.Vote(p), Negative: p.Negative && !p.IsPermission(), Fact: e.fact(p)}
	if n.Negative {
		n.Fact += "; NEGATIVE inverts the result"
	} else if p.Negative {
		n.Fact += "; Keycloak ignores NEGATIVE on a permission"
	}
	if n.Repeated = shown[p] && len(p.Policies) > 0; !n.Repeated {
		shown[p] = true
		for _, part := range p.Policies {
			n.Policies = append(n.Policies, e.node(part, shown))
		}
	}
	return n
}

// fact says in words what a policy found, before NEGATIVE logic is applied.
func (e *Evaluation) fact(p *Policy) string {
	v, s := e.vote(p), e.subject
	switch {
	case e.doubt(p) != "":
		return p.Doubt
	case p.UserManaged && e.owns(p.Resources[0]):
		return "the resource's owner skips its policies, and passes if it is UNANIMOUS; it is " + p.Strategy
	case p.IsPermission() || p.Type == TypeAggregate:
		var count tally
		for _, part := range p.Policies {
			count[e.Vote(part)]++
		}
		return fmt.Sprintf("%d of %d policies pass, and %s needs %d", count[Allow], len(p.Policies), p.Strategy, quorum(p.Strategy, len(p.Policies)))
	case v.throws == Allow:
		return "throws: " + v.fault
	case v.verdict == Unknown:
		return v.why
	}
	passes := (v.verdict == Allow) != p.Negative
	switch p.Type {
	case TypeRole:
		return e.roleFact(p)
	case TypeGroup:
		values, fromClaim, _ := e.groupValues(p)
		source := "the user's groups are "
		if fromClaim {
			source = "the claim " + Quote(p.Claim) + " holds "
		}
		return "wants " + p.WantedGroups() + "; " + source + quoteAll(values)
	case TypeUser:
		return e.userFact(p, passes)
	case TypeClient:
		return fmt.Sprintf("wants a token issued to %s; this one was issued to %s", quoteAll(p.Clients), Quote(fmt.Sprint(cmp.Or(s.Claims["azp"], any("")))))
	case TypeClientScope:
		return "wants " + wantedScopes(p) + "; the token has " + quoteAll(s.scopeWords())
	case TypeScript:
		return "is Keycloak's stock script, which always grants"
	case TypeRegex:
		return e.regexFact(p, passes)
	}
	now := "it is " + e.now.Format(time.DateTime+" MST")
	if why, _ := p.NeverHolds(); why != "" {
		return "never holds: " + why
	}
	if _, failed := e.testTime(p); failed != "" {
		return "wants " + failed + "; " + now
	}
	return now + ", within its limits"
}

func (e *Evaluation) roleFact(p *Policy) string {
	if len(p.Roles) == 0 {
		return "names no role that exists"
	}
	holder := "the token"
	if p.FetchRoles {
		holder = "the user"
	}
	var facts []string
	for _, rule := range p.Roles {
		fact := [...]string{"lacks ", "has ", "may have "}[e.hasRole(p, rule.Role).verdict] + rule.Role.Describe()
		if rule.Required {
			fact += " (required)"
		}
		if e.heldButUnseen(p, rule.Role) {
			fact += " though the user holds it"
		}
		facts = append(facts, fact)
	}
	return holder + " " + strings.Join(facts, ", ")
}

func (e *Evaluation) heldButUnseen(p *Policy, role Role) bool {
	return !p.FetchRoles && e.subject.Held[role] && e.subject.tokenRole(role) == Deny
}

func (e *Evaluation) userFact(p *Policy, passes bool) string {
	name := e.subject.Name
	switch listed := slices.Contains(p.Users, name); {
	case listed && !passes && e.subject.isServiceAccount():
		return "lists " + Quote(name) + ", but a service account never matches: use a client policy"
	case passes && !listed && e.subject.User != nil:
		return "does not list " + Quote(name) + ", but the id of a listed user contains this user's"
	case passes:
		return "lists " + Quote(name)
	}
	return "does not list " + Quote(name) + ", only " + quoteAll(p.Users)
}

func (e *Evaluation) regexFact(p *Policy, passes bool) string {
	_, values := e.testRegex(p)
	holder, kind := "the token", "claim"
	if p.ReadsAttribute {
		holder, kind = "the request", "attribute"
	}
	if len(values) == 0 {
		return holder + " has no " + kind + " " + Quote(p.Claim)
	}
	verb := "does not match"
	if passes {
		verb = "matches"
	}
	return fmt.Sprintf("the %s %s is %s, which %s %s", kind, Quote(p.Claim), Quote(safetext.Cut(values[0], 200)), verb, Quote(p.Pattern))
}

func wantedScopes(p *Policy) string {
	var all, required []string
	for _, rule := range p.ClientScopes {
		all = append(all, rule.Name)
		if rule.Required {
			required = append(required, rule.Name)
		}
	}
	if len(required) > 0 || len(all) == 1 {
		if len(required) == 0 {
			required = all
		}
		return "client scope " + quoteAll(required)
	}
	return "one of the client scopes " + quoteAll(all)
}
