// Package eval decides as Keycloak does, from a realm file and without a server.
//
// Compile resolves a realm into a Model of one resource server. Model.User and Model.Bearer make
// a Subject, and Model.Evaluate an Evaluation, which decides any number of pairs for it:
//
//	subject, err := model.User("ann")
//	evaluation := model.Evaluate(subject)
//	evaluation.Verdict(pair) // quick, for many pairs
//	evaluation.Decide(pair)  // with the cause
//	evaluation.Explain(pair) // with the tree and the remedies
//
// A pair with an empty scope asks for any of the resource's scopes, or for a resource that has none.
// The scope names.NoScope asks only for the latter.
//
// A Model is read-only and may be shared, and other packages may read its fields. Texts contain
// names from the realm exactly as written, so pass them through safetext before showing them.
package eval

import (
	"errors"
	"fmt"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A Verdict is an answer, or a policy's vote. The zero Verdict denies.
type Verdict uint8

// The verdicts. Unknown is "cannot tell", and must never be taken as an allow.
const (
	Deny Verdict = iota
	Allow
	Unknown
)

// String is "deny", "allow" or "unknown".
func (v Verdict) String() string { return [...]string{"deny", "allow", "unknown"}[v] }

// MarshalText implements encoding.TextMarshaler.
func (v Verdict) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// Keycloak's enforcement modes and decision strategies.
const (
	Enforcing  = "ENFORCING"
	Permissive = "PERMISSIVE"
	Disabled   = "DISABLED"

	Unanimous   = "UNANIMOUS"
	Affirmative = "AFFIRMATIVE"
	Consensus   = "CONSENSUS"
)

// The types of permissions and policies that can be evaluated.
const (
	TypeResource    = "resource"
	TypeScope       = "scope"
	TypeAggregate   = "aggregate"
	TypeRole        = "role"
	TypeGroup       = "group"
	TypeUser        = "user"
	TypeClient      = "client"
	TypeClientScope = "client-scope"
	TypeRegex       = "regex"
	TypeTime        = "time"
	TypeScript      = "js" // only the stock script, which always grants
	TypeUserManaged = "uma"
)

// Options choose what Compile models.
type Options struct {
	// Client is the resource server's client id. It may be empty where the realm has only one.
	Client string
	// TokenClient is the client that users log in through. The default is the resource server.
	TokenClient string
	// OptionalScopes are those optional client scopes of TokenClient that a login asks for.
	OptionalScopes []string
	// Now is the server's clock, in the server's zone. The default is the present time in UTC.
	Now func() time.Time
	// Lenient makes Compile return a Model even if it has fatal Problems, for a caller that lists them.
	// A policy with such a problem votes Unknown.
	Lenient bool
	// SampleObjects adds pairs that stand for each type of object, so that a comparison covers them.
	SampleObjects bool
}

// A Model is one resource server, with the realm around it.
type Model struct {
	*Directory
	File   *export.Realm
	Server *export.Client // the resource server
	Issuer *Issuer        // how users' tokens are made

	Mode     string // Enforcing, Permissive or Disabled
	Strategy string // Unanimous or Affirmative
	Scopes   []string
	// Resources and Policies are in the file's order. Policies includes the permissions.
	Resources []*Resource
	Policies  []*Policy
	Problems  []Problem

	now       func() time.Time
	scopes    map[string]bool
	resources map[string][]*Resource // by name: one for each owner
	pairs     []names.Pair
	plans     map[names.Pair]*Plan // for the server's own resources
}

// A Resource is a thing to protect.
type Resource struct {
	Name, Type   string
	Scopes       []string
	Owner        string // a user's name or id; empty for the resource server
	OwnerManaged bool
	Object       bool // package objects made it

	shared        []*Policy           // its user-managed permissions
	tickets       map[string][]string // the scopes that granted tickets share, by the user's id
	ticketsUnread bool                // it may have tickets that could not be read
	// These are for a resource that a user owns.
	inherits bool             // the server has a resource of the same type
	plans    map[string]*Plan // by scope
}

// A Policy is a policy or a permission. Its lists hold only what exists: see Model.Problems.
type Policy struct {
	Name, Type string
	Negative   bool // as written; Keycloak ignores it on a permission
	Strategy   string
	Config     export.Config
	// Doubt is set if the policy cannot be evaluated for anyone, as with a script, and says why.
	Doubt string

	Policies []*Policy // of a permission or an aggregate

	Resources    []*Resource // of a permission
	Scopes       []string
	ResourceType string
	// UserManaged marks a permission that a resource's owner made. Model.Policies leaves it out, with its parts.
	UserManaged bool

	Roles        []RoleRule // of a role policy
	FetchRoles   bool
	Groups       []GroupRule // of a group policy
	Users        []string    // of a user policy: user names, or as written where the file lacks users
	Clients      []string    // of a client policy
	ClientScopes []ScopeRule // of a client-scope policy
	Claim        string      // a regex policy's target, or a group policy's groups claim
	Pattern      string      // of a regex policy
	// PatternDoubt says why Pattern cannot be run as Java would.
	PatternDoubt string
	// ReadsAttribute says that Claim is one that a request pushes. Subject.Pushing settles the Doubt.
	ReadsAttribute bool

	index   int
	userIDs string // as Keycloak stores them, to be searched as text
	// absentUsers are the users that the policy lists and the export does not hold.
	absentUsers []string
	regex       *javaRegex
}

// IsPermission reports whether p ties policies to resources or scopes.
func (p *Policy) IsPermission() bool {
	return p.Type == TypeResource || p.Type == TypeScope || p.UserManaged
}

// A RoleRule is an entry of a role policy.
type RoleRule struct {
	Role     Role
	Required bool
}

// A GroupRule is an entry of a group policy.
type GroupRule struct {
	Group          *Group
	ExtendChildren bool
}

// A ScopeRule is an entry of a client-scope policy.
type ScopeRule struct {
	Name     string
	Required bool
}

// A Problem is a fault in the realm.
type Problem struct {
	Kind ProblemKind
	// Policy names the policy or permission that has the fault. It is empty for any other fault.
	Policy string
	// Missing is the name that does not exist, for DroppedReference and MissingReference.
	Missing string
	Text    string // a whole sentence, without a full stop
}

// A ProblemKind says what kind of fault a Problem is.
type ProblemKind string

// The kinds of Problem. Keycloak refuses to import a realm with any of them except
// DroppedReference.
const (
	DroppedReference ProblemKind = "dropped-reference" // Keycloak leaves it out, and so do we
	MissingReference ProblemKind = "missing-reference"
	Cycle            ProblemKind = "cycle"
	BadValue         ProblemKind = "bad-value"
)

// Fatal reports whether the problem makes Compile fail, unless it is lenient.
func (p Problem) Fatal() bool { return p.Kind != DroppedReference }

// Err returns the first few fatal Problems as an error, or nil.
func (m *Model) Err() error {
	const shown = 5
	var errs []error
	for _, p := range m.Problems {
		if p.Fatal() {
			errs = append(errs, errors.New(p.Text))
		}
	}
	if more := len(errs) - shown; more > 0 {
		errs = append(errs[:shown], fmt.Errorf("and %d more: rbacctl realm lint lists them all", more))
	}
	return errors.Join(errs...)
}

// Pairs lists every resource with each of its scopes, in the file's order. A resource without
// scopes is listed once, with an empty scope. An object is listed only if a permission names it. The
// caller must not change the list.
func (m *Model) Pairs() []names.Pair { return m.pairs }
