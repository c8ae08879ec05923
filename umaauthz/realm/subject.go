package realm

import (
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/umaauthz"
)

// A Verdict is an answer, or a policy's vote. Only Allow allows.
type Verdict string

// The verdicts.
const (
	Allow   Verdict = "allow"
	Deny    Verdict = "deny"
	Unknown Verdict = "unknown" // the file cannot tell
)

// A Decision is a Verdict with its cause, in one line for people.
type Decision struct {
	Verdict Verdict `json:"verdict"`
	Cause   string  `json:"cause"`
}

// An Explanation is a Decision with all that led to it.
type Explanation struct {
	Decision
	Permissions []Node `json:"permissions"`
	// Remedies would each turn a denial into an allow, such as "needs realm role `admin`".
	Remedies []string `json:"remedies"`
}

// A Node is a permission or a policy, with its vote and the fact behind it.
type Node struct {
	Name string  `json:"name"`
	Type string  `json:"type"`
	Vote Verdict `json:"vote"`
	Fact string  `json:"fact"`
	// Ignored marks a permission whose vote does not count. Fact says why.
	Ignored bool `json:"ignored,omitempty"`
	// Policies are given only the first time that an aggregate appears in a tree.
	Policies []Node `json:"policies,omitempty"`
}

// A Subject is who asks. It is safe for concurrent use.
type Subject struct {
	model   *eval.Model
	subject *eval.Subject
}

// Decide answers for one pair. An empty scope asks for any of the resource's scopes, or for a
// resource that has none.
func (s *Subject) Decide(resource, scope string) Decision {
	return decision(s.model.Evaluate(s.subject).Decide(umaauthz.Pair{Resource: resource, Scope: scope}))
}

// Explain is Decide with the tree of permissions and policies, and what would change a denial.
func (s *Subject) Explain(resource, scope string) Explanation {
	x := s.model.Evaluate(s.subject).Explain(umaauthz.Pair{Resource: resource, Scope: scope})
	return Explanation{decision(x.Decision), nodes(x.Permissions), x.Remedies}
}

// Grants decides all of the realm's pairs, much faster than Decide for each.
func (s *Subject) Grants() (allowed, unknown []umaauthz.Pair) {
	evaluation := s.model.Evaluate(s.subject)
	for _, pair := range s.model.Pairs() {
		switch evaluation.Verdict(pair) {
		case eval.Allow:
			allowed = append(allowed, pair)
		case eval.Unknown:
			unknown = append(unknown, pair)
		}
	}
	return allowed, unknown
}

func decision(d eval.Decision) Decision { return Decision{Verdict(d.Verdict.String()), d.Cause} }

func nodes(from []*eval.Node) []Node {
	to := make([]Node, len(from))
	for i, n := range from {
		to[i] = Node{n.Name, n.Type, Verdict(n.Vote.String()), n.Fact, n.Ignored, nodes(n.Policies)}
	}
	return to
}
