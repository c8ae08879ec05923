// Package audit records permission decisions. A [Queue] accepts an [Event] without making its caller
// wait, repairs any field that would break the event schema, and writes events in batches to each
// destination, which is called a [Sink].
//
// An Authorizer runs a queue by itself. Use this package to give it a Sink of your own, or to record
// events without an Authorizer:
//
//	sink, err := audit.NewFileSink("audit.jsonl")
//	if err != nil {
//		return err
//	}
//	queue := audit.NewQueue(audit.Options{}, sink)
//	queue.Add(audit.Event{UserID: "alice", Resource: "rag", Scope: "query", Allowed: true, Reason: "OK"})
//	return queue.Close(ctx)
//
// [NewFileSink] and [NewWriterSink] write lines of JSON, and package mongoaudit writes to MongoDB.
// [WithSpool] keeps events on disk while a sink is down.
package audit

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

// ID names an event in every destination, so that a repeated write can be recognised.
// It has the layout of a MongoDB ObjectID, and is 24 hex digits as text.
type ID [12]byte

// String returns the ID in hex.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *ID) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(id) {
		return errors.New("an audit event's _id must be 24 hex digits")
	}
	*id = ID(raw)
	return nil
}

// Event is the record of one decision. Its JSON form is the document of schemas.AuditEvent.
type Event struct {
	ID        ID        `json:"_id,omitzero"` // made by Queue.Add when zero
	UserID    string    `json:"userId"`       // empty becomes "anonymous"
	UserEmail string    `json:"userEmail,omitempty"`
	Resource  string    `json:"resource"`
	Scope     string    `json:"scope"`
	Allowed   bool      `json:"allowed"`
	Reason    string    `json:"reason"`
	Source    string    `json:"source"` // the language of the library that wrote it; empty becomes "go"
	Service   string    `json:"service"`
	Route     string    `json:"route,omitempty"`
	RequestID string    `json:"requestId,omitempty"`
	PDP       string    `json:"pdp,omitempty"` // the decision's source: keycloak, cache, local or another engine
	Time      time.Time `json:"ts"`            // zero becomes the time of Queue.Add

	// An Authorizer fills these in only with Config.AuditExtended.
	ClientID     string `json:"clientId,omitempty"`     // the client that acted for the user
	Tenant       string `json:"tenant,omitempty"`       // the caller's
	ObjectTenant string `json:"objectTenant,omitempty"` // the one that the request named
	TraceID      string `json:"traceId,omitempty"`      // 32 hex digits in lower case; anything else is left out
}

// Version is the version of the event's document. It is 2 if the event has any of the extended fields,
// and the document then says so in its field "version". Otherwise it is 1, and there is no such field.
func (e Event) Version() int {
	if e.ClientID == "" && e.Tenant == "" && e.ObjectTenant == "" && e.TraceID == "" {
		return 1
	}
	return 2
}

const timeLayout = "2006-01-02T15:04:05.000Z"

// MarshalJSON writes the event on one line that is safe to show on a terminal, with its time
// in UTC to the millisecond.
func (e Event) MarshalJSON() ([]byte, error) {
	type fields Event // without this method
	doc := struct {
		fields
		Time    string `json:"ts"`
		Version int    `json:"version,omitempty"`
	}{fields: fields(e), Time: e.Time.UTC().Format(timeLayout)}
	if version := e.Version(); version > 1 {
		doc.Version = version
	}
	text, err := json.Marshal(doc)
	return safetext.JSON(text), err
}
