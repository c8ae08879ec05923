// Package trailread reads audit trails back, from files or from MongoDB, whichever language's helper
// wrote them. It also validates the documents and sorts the events by time.
package trailread

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// A Document is one entry of a trail, before anything is assumed about its fields.
type Document struct {
	Place  string         // where a person finds it
	Fields map[string]any // JSON values, a time.Time for a date and an audit.ID for an ObjectID
	Err    error          // why there are no Fields
}

// Events is a stream of events. It goes on after an [audit.UnreadableError], and ends after any other error.
type Events = iter.Seq2[audit.Event, error]

// Matching reads the events that q picks, in the order of their documents.
func Matching(docs iter.Seq2[Document, error], q audit.Query) Events {
	return func(yield func(audit.Event, error) bool) {
		for doc, err := range docs {
			var event audit.Event
			if err == nil {
				event, err = doc.Event()
			}
			if (err != nil || q.Matches(event)) && !yield(event, err) {
				return
			}
		}
	}
}

// Event reads the document as an event. The document must give a time, a resource and whether the
// check was allowed; none of these is guessed. Any error is an [audit.UnreadableError].
func (d Document) Event() (audit.Event, error) {
	if d.Err != nil {
		return d.unreadable(d.Err)
	}
	read := d.contractEvent
	if d.Fields["allowed"] == nil && d.Fields["outcome"] != nil {
		read = d.uiEvent
	}
	event, err := read()
	if err != nil {
		return d.unreadable(err)
	}
	if event.Time, err = d.time(); err != nil {
		return d.unreadable(err)
	}
	if event.Resource == "" {
		return d.unreadable(errors.New("resource: is missing"))
	}
	switch id := d.Fields["_id"].(type) {
	case audit.ID:
		event.ID = id
	case string:
		_ = event.ID.UnmarshalText([]byte(id)) // An id of another form is left out.
	}
	return event, nil
}

func (d Document) unreadable(cause error) (audit.Event, error) {
	return audit.Event{}, &audit.UnreadableError{Place: d.Place, Err: cause}
}

func (d Document) contractEvent() (audit.Event, error) {
	allowed, ok := d.Fields["allowed"].(bool)
	if !ok {
		return audit.Event{}, errors.New("allowed: is missing, or neither true nor false")
	}
	return audit.Event{
		UserID: d.text("userId"), UserEmail: d.text("userEmail"),
		Resource: d.text("resource"), Scope: d.text("scope"),
		Allowed: allowed, Reason: d.text("reason"),
		Source: d.text("source"), Service: d.text("service"),
		Route: d.text("route"), RequestID: d.text("requestId"), PDP: d.text("pdp"),
		ClientID: d.text("clientId"), Tenant: d.text("tenant"), ObjectTenant: d.text("objectTenant"), TraceID: d.text("traceId"),
	}, nil
}

// uiEvent reads the records of CAIPE's TypeScript UI, which have field names of their own.
func (d Document) uiEvent() (audit.Event, error) {
	outcome := d.text("outcome")
	if outcome != "allow" && outcome != "deny" {
		return audit.Event{}, errors.New("outcome: is neither allow nor deny")
	}
	resource, scope, _ := strings.Cut(cmp.Or(d.text("capability"), d.text("action")), "#")
	return audit.Event{
		UserID: d.text("subject_hash"), UserEmail: d.text("user_email"),
		Resource: resource, Scope: scope,
		Allowed: outcome == "allow", Reason: d.text("reason_code"),
		Source: "ts", Service: d.text("source"),
		Route: d.text("resource_ref"), RequestID: d.text("correlation_id"), PDP: d.text("pdp"),
	}, nil
}

func (d Document) time() (time.Time, error) {
	switch ts := d.Fields["ts"].(type) {
	case time.Time:
		return ts, nil
	case string:
		if t, ok := parseTime(ts); ok {
			return t, nil
		}
	case nil:
		return time.Time{}, errors.New("ts: is missing")
	}
	return time.Time{}, errors.New("ts: is neither a date nor a time such as 2026-01-31T09:30:00Z")
}

// text returns a field as text. A value of another type is returned as JSON, so that an event with a
// numeric request id can still be read.
func (d Document) text(name string) string {
	switch value := d.Fields[name].(type) {
	case nil:
		return ""
	case string:
		return value
	case fmt.Stringer:
		return value.String()
	default:
		text, _ := json.Marshal(value) // Fields holds only what JSON can.
		return string(text)
	}
}
