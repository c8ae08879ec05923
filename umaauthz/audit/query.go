package audit

import (
	"strings"
	"time"
)

// Query selects events from an audit trail. An event must match every field that is set. Values are
// plain text, never patterns.
type Query struct {
	User      string // a UserID, or a UserEmail in any letter case
	Resource  string
	Scope     string
	Allowed   *bool
	Reason    string
	Service   string
	RequestID string
	Since     time.Time // at or after
	Until     time.Time // before

	ClientID     string
	Tenant       string
	ObjectTenant string
	TraceID      string
}

// Matches reports whether q picks e.
func (q Query) Matches(e Event) bool {
	is := func(want, got string) bool { return want == "" || want == got }
	return (is(q.User, e.UserID) || strings.EqualFold(q.User, e.UserEmail)) &&
		is(q.Resource, e.Resource) && is(q.Scope, e.Scope) &&
		(q.Allowed == nil || *q.Allowed == e.Allowed) &&
		is(q.Reason, e.Reason) && is(q.Service, e.Service) && is(q.RequestID, e.RequestID) &&
		is(q.ClientID, e.ClientID) && is(q.Tenant, e.Tenant) && is(q.ObjectTenant, e.ObjectTenant) && is(q.TraceID, e.TraceID) &&
		(q.Since.IsZero() || !e.Time.Before(q.Since)) &&
		(q.Until.IsZero() || e.Time.Before(q.Until))
}

// UnreadableError appears in a search's results in place of a document that cannot be read as an
// event. The search continues after it.
type UnreadableError struct {
	Place string // such as "line 7" or "_id 65f0c0ffee0123456789abcd"
	Err   error
}

func (e *UnreadableError) Error() string { return e.Place + ": " + e.Err.Error() }
func (e *UnreadableError) Unwrap() error { return e.Err }
