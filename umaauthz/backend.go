package umaauthz

import (
	"context"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/check/names"
)

// ErrOutage says that a backend is down: no connection, a reset, a time-out or a server error.
// It is the only error that opens the fallback rules.
var ErrOutage = httpx.ErrOutage

// A Backend is a policy engine. Names, tokens, caching, overrides, fallback and audit are the
// Authorizer's work, and the same for every backend. If it has a method CloseIdleConnections,
// Close calls that.
type Backend interface {
	// Decide answers one query. It is called concurrently, and must return when ctx ends.
	// Any error denies; wrap ErrOutage in it where the engine is down.
	Decide(ctx context.Context, q Query) (Answer, error)
}

// A Query is what a Backend is asked. Its maps are shared, so do not change them. They hold
// decoded JSON, with numbers as json.Number.
type Query struct {
	Claims map[string]any // verified; nil for a backend that verifies tokens itself
	Token  string         // only for a backend that verifies tokens itself
	// Subject comes with Claims, and is the name to look the caller up by: unlike the sub claim, no
	// other realm can mint it. It may be empty.
	Subject string
	// Realm is the Name of the caller's OtherRealm, and empty for the main realm.
	Realm string

	Resource   string
	Scope      string
	Attributes map[string]any
}

func (q *Query) pair() Pair { return Pair{Resource: q.Resource, Scope: q.Scope} }

// An Answer is a Backend's verdict. The zero Answer denies.
type Answer struct {
	Allowed bool
	Detail  string
	// Token is for a backend that verifies tokens itself. An allow implies TokenAccepted.
	Token TokenVerdict
}

// A TokenVerdict is what a backend found of a token.
type TokenVerdict int

// The token verdicts.
const (
	TokenUnchecked TokenVerdict = iota
	TokenAccepted
	TokenRejected
)

// A Batcher is a Backend that decides several pairs for one caller at once. It must allow
// no pair that Decide would not.
type Batcher interface {
	// DecideAll gives one Result for each pair, in order, or an error for all. The query has no pair
	// of its own, and no pair has NoScope.
	DecideAll(ctx context.Context, q Query, pairs []Pair) ([]Result, error)
}

// A Result is what Decide would return for one pair of a batch.
type Result struct {
	Answer Answer
	Err    error
}

// A Lister is a Backend that can list what a caller may do.
type Lister interface {
	// Permissions gets a query without a pair. truncated says that the engine cut the list short.
	// The error wraps errors.ErrUnsupported if the engine, as it is set up, cannot list.
	Permissions(ctx context.Context, q Query) (granted []Pair, truncated bool, err error)
}

// A Prober is a remote Backend that gets a circuit breaker. Its probe also tells a real outage from
// a failure that a caller's attributes, or one slow pair of a list, have caused.
type Prober interface {
	// Probe sends a request that no caller can influence. An error that wraps ErrOutage opens the breaker.
	Probe(ctx context.Context) error
}

// A Describer is a Backend that says what it is. Any other is taken as a remote engine named "custom".
type Describer interface {
	Describe() BackendInfo
}

// BackendInfo describes a Backend.
type BackendInfo struct {
	// Name is the Source of a remote engine's decisions: lower-case letters, digits and "_".
	// Any other name, and "cache", is taken as "custom".
	Name string
	// InProcess says that Decide never waits. It is then called directly, and the Source is local.
	InProcess bool
	// VerifiesTokens asks for the raw, unverified token in place of verified claims.
	VerifiesTokens bool
	// TakesNoScope says that the backend can decide a Query whose Scope is NoScope. It must then allow
	// only a resource that has no scopes. For any other backend, such a check is refused.
	TakesNoScope bool
	// IgnoresAttributes says that the backend's policies could read attributes, but are set up to get none.
	// A guard then refuses a route that fills one, since a negative policy would pass without it.
	IgnoresAttributes bool
}

func describe(backend Backend) BackendInfo {
	var info BackendInfo
	if describer, ok := backend.(Describer); ok {
		info = describer.Describe()
	}
	// The name becomes a Source, which the trail must take, and which must not pass for one of ours.
	if !names.IsBackend(info.Name) {
		info.Name = "custom"
	}
	return info
}

func (info BackendInfo) source() Source {
	if info.InProcess {
		return SourceLocal
	}
	return Source(info.Name)
}
