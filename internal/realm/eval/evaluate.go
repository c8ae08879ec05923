package eval

import (
	"cmp"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
)

// An Evaluation decides for one subject at one moment, and evaluates each policy once at most.
// It is not safe for concurrent use: make one for each goroutine.
type Evaluation struct {
	model   *Model
	subject *Subject
	now     time.Time
	refusal string
	votes   map[*Policy]vote
}

// A vote is a policy's result.
type vote struct {
	verdict Verdict
	// throws says whether evaluating it fails the whole request, whatever its siblings say. Here Allow
	// means yes, Deny no, and Unknown maybe.
	throws Verdict
	why    string // the cause of an Unknown verdict
	fault  string // the cause of throwing
}

func sure(yes bool) vote       { return vote{verdict: verdictOf(yes)} }
func unsure(why string) vote   { return vote{verdict: Unknown, why: why} }
func mayThrow(why string) vote { return vote{verdict: Unknown, throws: Unknown, why: why, fault: why} }
func throws(why string) vote   { return vote{throws: Allow, fault: why} }

// absorb merges the vote of a sub-policy into v: why it is Unknown, and whether it throws.
func (v *vote) absorb(part vote) {
	if part.verdict == Unknown {
		v.why = cmp.Or(v.why, part.why)
	}
	if worse := v.throws.or(part.throws); worse != v.throws {
		v.throws, v.fault = worse, part.fault
	}
}

// Evaluate starts an Evaluation at the clock's present time.
func (m *Model) Evaluate(s *Subject) *Evaluation {
	return &Evaluation{model: m, subject: s, now: m.now(), refusal: m.refusal(s), votes: map[*Policy]vote{}}
}

// Vote returns the result of one of the model's policies or permissions. For a policy with NEGATIVE
// logic, the result is already inverted.
func (e *Evaluation) Vote(p *Policy) Verdict { return e.vote(p).verdict }

func (e *Evaluation) vote(p *Policy) vote {
	if v, done := e.votes[p]; done {
		return v
	}
	return e.settle(p, e.test(p))
}

// settle applies NEGATIVE logic to the result of a policy's test, and remembers the vote.
func (e *Evaluation) settle(p *Policy, v vote) vote {
	v = p.applyLogic(v)
	e.votes[p] = v
	return v
}

func (p *Policy) applyLogic(v vote) vote {
	if p.Negative && !p.IsPermission() && v.throws != Allow {
		v.verdict = v.verdict.not()
	}
	return v
}

// test evaluates a policy, and does not yet apply NEGATIVE logic.
func (e *Evaluation) test(p *Policy) vote {
	if p.ReadsAttribute {
		v, _ := e.testRegex(p)
		return v
	}
	if p.Doubt != "" {
		return mayThrow(p.Doubt)
	}
	if given := e.subject.assumed; given != nil {
		if v, ok := given.test(p); ok {
			return v
		}
	}
	switch p.Type {
	case TypeRole:
		return e.testRoles(p)
	case TypeGroup:
		return e.testGroups(p)
	case TypeUser:
		if e.subject.alone {
			return e.testUsersByToken(p)
		}
		return e.testUsers(p)
	case TypeClient:
		return e.testClients(p)
	case TypeClientScope:
		return e.testClientScopes(p)
	case TypeScript:
		return sure(true) // any other script has a Doubt
	case TypeRegex:
		v, _ := e.testRegex(p)
		return v
	case TypeTime:
		if e.subject.alone {
			return mayThrow("the server's time zone is not known")
		}
		v, _ := e.testTime(p)
		return v
	}
	if p.UserManaged && e.owns(p.Resources[0]) {
		return sure(p.Strategy == Unanimous) // Keycloak skips its policies, and only UNANIMOUS passes on no votes
	}
	var v vote
	var count tally
	for _, part := range p.Policies {
		result := e.vote(part)
		count[result.verdict]++
		v.absorb(result)
	}
	v.verdict = count.result(p.Strategy)
	return v
}

// Verdict decides a pair without building any text, so it is the one to call for many pairs. Where
// Keycloak would fail with a 500, nothing is granted, so the verdict is Deny.
func (e *Evaluation) Verdict(pair names.Pair) Verdict { return e.decide(pair).final() }

func (v vote) final() Verdict { return v.verdict.and(v.throws.not()) }

func (e *Evaluation) decide(pair names.Pair) vote {
	if e.refusal != "" {
		return sure(false)
	}
	pair = e.bare(pair)
	r, doubt := e.find(pair.Resource)
	switch {
	case doubt != "":
		return unsure(doubt)
	case r == nil, pair.Scope == names.NoScope, !r.inherits && e.model.planOf(r, pair.Scope) == nil:
		return sure(false)
	}
	ticket := e.ticket(r, pair.Scope)
	if ticket.verdict == Allow {
		return ticket
	}
	if doubt := e.resourceDoubt(r); doubt != "" {
		return unsure(doubt)
	}
	v := e.decidePlan(e.model.planOf(r, pair.Scope), pair)
	if ticket.verdict == Unknown && v.final() == Deny {
		return ticket
	}
	return v
}

// bare empties the scope names.NoScope, unless the resource has scopes. It then stays, and is denied.
func (e *Evaluation) bare(pair names.Pair) names.Pair {
	if pair.Scope == names.NoScope {
		if r, _ := e.find(pair.Resource); r == nil || len(r.Scopes) == 0 {
			pair.Scope = ""
		}
	}
	return pair
}

// decidePlan decides by the permissions alone.
func (e *Evaluation) decidePlan(plan *Plan, pair names.Pair) vote {
	m := e.model
	switch {
	case m.Mode == Disabled:
		return sure(true)
	case len(plan.Permissions) == 0:
		return sure(m.Mode == Permissive && !plan.Resource.OwnerManaged)
	}
	var v vote
	for _, c := range plan.Permissions {
		if !c.IsPermission() {
			return mayThrow(c.Describe() + " is tied to the resource, but is neither a resource nor a scope permission")
		}
		// A permission for another scope has no vote, but Keycloak evaluates it, so it can throw.
		part := e.vote(c.Policy)
		if pair.Scope != "" && !c.Votes(pair.Scope) && !plan.overrides(c) {
			part.verdict = Deny
		}
		v.absorb(part)
	}
	if len(plan.Scopes) == 0 {
		v.verdict = e.pollAll(plan).or(e.userManagedGrant(plan.Resource, ""))
	}
	for _, scope := range plan.Scopes {
		v.verdict = v.verdict.or(e.poll(plan, scope)).or(e.userManagedGrant(plan.Resource, scope))
	}
	return v
}

// pollAll decides a resource without scopes: every vote must be yes, whatever the strategy.
func (e *Evaluation) pollAll(plan *Plan) Verdict {
	var count tally
	for _, c := range plan.Permissions {
		if c.Votes("") {
			count[e.Vote(c.Policy)]++
		}
	}
	return count.result(Unanimous)
}

// poll decides one scope.
func (e *Evaluation) poll(plan *Plan, scope string) Verdict {
	anyYes, noVeto := Deny, Allow
	named, typedPass := Deny, Allow // a passing permission that names the resource overrides those for its type
	for _, c := range plan.Permissions {
		if plan.overrides(c) {
			named = named.or(e.Vote(c.Policy))
		}
		if !c.Votes(scope) {
			continue
		}
		v := e.Vote(c.Policy)
		if !c.UserManaged { // userManagedGrant counts its yes
			anyYes = anyYes.or(v)
		}
		switch {
		case c.Type == TypeResource && !c.ByName:
			typedPass = typedPass.and(v)
		case c.canVeto():
			noVeto = noVeto.and(v)
		}
	}
	if e.model.Strategy == Affirmative {
		return anyYes
	}
	return anyYes.and(noVeto).and(named.or(typedPass))
}

// canVeto is false for a scope permission that was found by type, and names other resources.
func (c Collected) canVeto() bool { return c.ByName || len(c.Resources) == 0 }

// A Decision is a Verdict with its cause, in one line.
type Decision struct {
	Verdict Verdict `json:"verdict"`
	Cause   string  `json:"cause"`
	// Refusal is set where Keycloak gives an error in place of a plain denial.
	Refusal Refusal `json:"refusal,omitempty"`
}

// A Refusal is a kind of denial. The values are Keycloak's error codes.
type Refusal string

// The refusals.
const (
	NoSuchScope    Refusal = "invalid_scope"    // 400
	NoSuchResource Refusal = "invalid_resource" // 400; also a scope that the resource lacks
	TurnedOff      Refusal = "invalid_grant"    // the user, a client or the realm is disabled
	ServerError    Refusal = "server_error"     // 500: a policy throws
)

// Decide is like Verdict, but also gives the cause.
func (e *Evaluation) Decide(pair names.Pair) Decision {
	pair = e.bare(pair)
	m, v := e.model, e.decide(pair)
	r, _ := e.find(pair.Resource)
	plan := m.planOf(r, pair.Scope)
	switch {
	case e.refusal != "":
		return Decision{Deny, e.refusal, TurnedOff}
	case v.throws == Allow:
		return Decision{Deny, "Keycloak fails with a 500: " + v.fault, ServerError}
	case v.final() == Unknown && v.verdict == Unknown:
		return Decision{Verdict: Unknown, Cause: v.why}
	case v.final() == Unknown:
		return Decision{Verdict: Unknown, Cause: v.fault + "; if it throws, the whole request fails"}
	case pair.Scope == names.NoScope:
		return Decision{Verdict: Deny, Cause: "resource " + Quote(r.Name) + " has scopes, so it cannot be asked without one: ask for " + quoteAll(r.Scopes)}
	case e.ticket(r, pair.Scope).verdict == Allow:
		return Decision{Verdict: Allow, Cause: "granted by a permission ticket"}
	case plan != nil:
		return Decision{Verdict: v.verdict, Cause: e.cause(plan, v.verdict)}
	case pair.Scope != "" && !m.scopes[pair.Scope]:
		return Decision{Deny, "the resource server has no scope " + Quote(pair.Scope), NoSuchScope}
	case e.subject.isServiceAccount() && e.subject.Claims["azp"] == m.Server.ClientID: // it gets a plain 403
		return Decision{Verdict: Deny, Cause: "the resource server has no " + Quote(pair.String())}
	case r != nil:
		return Decision{Deny, "resource " + Quote(pair.Resource) + " has no scope " + Quote(pair.Scope), NoSuchResource}
	case m.resources[pair.Resource] != nil:
		return Decision{Deny, "resource " + Quote(pair.Resource) + " belongs to another user", NoSuchResource}
	}
	return Decision{Deny, "the resource server has no resource " + Quote(pair.Resource), NoSuchResource}
}

func (e *Evaluation) cause(plan *Plan, verdict Verdict) string {
	var agree []string
	kind := "user-managed permission "
	for _, c := range plan.Permissions {
		if plan.Counts(c) && e.Vote(c.Policy) == verdict && !e.overruled(plan, c) && !e.powerless(plan, c) {
			if agree = append(agree, c.Name); !c.UserManaged {
				kind = "permission "
			}
		}
	}
	switch m := e.model; {
	case m.Mode == Disabled:
		return "the resource server's enforcement mode is DISABLED"
	case len(agree) > 0 && verdict == Allow:
		return "granted by " + kind + quoteAll(agree)
	case len(agree) > 0:
		return "refused by " + kind + quoteAll(agree)
	case len(plan.Permissions) > 0:
		return "no permission votes: each is for another scope, or has no policies"
	case verdict == Allow:
		return "no permission applies, and the enforcement mode is PERMISSIVE"
	case m.Mode == Permissive:
		return "no permission applies, and PERMISSIVE does not cover a resource with ownerManagedAccess"
	}
	return "no permission applies"
}

// Counts reports whether one of the plan's permissions votes on anything that the plan asks for.
func (p *Plan) Counts(c Collected) bool {
	return len(p.Scopes) == 0 && c.Votes("") || slices.ContainsFunc(p.Scopes, c.Votes)
}

// overruled reports whether c is a failing permission for the resource's type that is overridden by
// a passing permission that names the resource.
func (e *Evaluation) overruled(plan *Plan, c Collected) bool {
	return c.Type == TypeResource && !c.ByName && len(plan.Scopes) > 0 && e.Vote(c.Policy) == Deny &&
		slices.ContainsFunc(plan.Permissions, func(other Collected) bool {
			return plan.overrides(other) && e.Vote(other.Policy) == Allow
		})
}

// powerless reports whether c is a passing user-managed permission that grants nothing, because its
// resource no longer has ownerManagedAccess.
func (e *Evaluation) powerless(plan *Plan, c Collected) bool {
	return c.UserManaged && !plan.Resource.OwnerManaged && len(plan.Scopes) > 0 && e.Vote(c.Policy) == Allow
}
