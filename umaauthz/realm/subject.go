package realm

import (
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/umaauthz"
)

// A Verdict is the answer to a question, or the vote of one policy. Only [Allow] allows.
type Verdict string

// The verdicts.
const (
	Allow   Verdict = "allow"
	Deny    Verdict = "deny"
	Unknown Verdict = "unknown" // the answer cannot be worked out from the file
)

// A Decision is a Verdict with its cause, which is one line of text for people to read.
type Decision struct {
	Verdict Verdict `json:"verdict"`
	Cause   string  `json:"cause"`
}

// An Explanation is a Decision with the permissions and policies that led to it.
type Explanation struct {
	Decision
	Permissions []Node `json:"permissions"`
	// Remedies lists changes that would turn a denial into an allow, such as "needs realm role
	// `admin`". Any one of them is enough.
	Remedies []string `json:"remedies"`
}

// A Node is a permission or a policy in an [Explanation]. Vote is its result, and Fact says in
// words what it found.
type Node struct {
	Name string  `json:"name"`
	Type string  `json:"type"`
	Vote Verdict `json:"vote"`
	Fact string  `json:"fact"`
	// Ignored marks a permission whose vote does not count. Fact says why.
	Ignored bool `json:"ignored,omitempty"`
	// Policies are the policies that a permission or an aggregate policy applies. If an aggregate
	// appears more than once in an Explanation, they are listed only the first time.
	Policies []Node `json:"policies,omitempty"`
}

// A Subject is the user or token holder whose permissions are in question. Get one from
// [Realm.User] or [Realm.Claims]. It is safe for concurrent use.
type Subject struct {
	model   *eval.Model
	subject *eval.Subject
}

// WithAttributes returns the subject as it is in a request that pushes exactly these attributes to
// Keycloak. A regex policy with targetContextAttributes reads the first value of one. A Subject
// otherwise pushes none.
func (s *Subject) WithAttributes(attributes map[string][]string) *Subject {
	return &Subject{s.model, s.subject.Pushing(attributes)}
}

// Decide says whether the subject may use a scope of a resource. With an empty scope, it asks
// whether the subject holds any of the resource's scopes, or the resource itself if it has none.
// With [umaauthz.NoScope], a resource that has scopes is denied.
func (s *Subject) Decide(resource, scope string) Decision {
	return decision(s.model.Evaluate(s.subject).Decide(names.Pair{Resource: resource, Scope: scope}))
}

// Explain is like [Subject.Decide], but also returns the tree of permissions and policies, and the
// changes that would turn a denial into an allow.
func (s *Subject) Explain(resource, scope string) Explanation {
	x := s.model.Evaluate(s.subject).Explain(names.Pair{Resource: resource, Scope: scope})
	return Explanation{decision(x.Decision), nodes(x.Permissions), x.Remedies}
}

// Grants returns those of [Realm.Pairs] that the subject is allowed, and those whose verdict is [Unknown].
// It is much faster than calling [Subject.Decide] for each pair.
func (s *Subject) Grants() (allowed, unknown []umaauthz.Pair) {
	evaluation := s.model.Evaluate(s.subject)
	for _, pair := range s.model.Pairs() {
		switch evaluation.Verdict(pair) {
		case eval.Allow:
			allowed = append(allowed, umaauthz.Pair(pair))
		case eval.Unknown:
			unknown = append(unknown, umaauthz.Pair(pair))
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
