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
}

const timeLayout = "2006-01-02T15:04:05.000Z"

// MarshalJSON writes the event on one line that is safe to show on a terminal, with its time
// in UTC to the millisecond.
func (e Event) MarshalJSON() ([]byte, error) {
	type fields Event // without this method
	doc, err := json.Marshal(struct {
		fields
		Time string `json:"ts"`
	}{fields(e), e.Time.UTC().Format(timeLayout)})
	return safetext.JSON(doc), err
}
