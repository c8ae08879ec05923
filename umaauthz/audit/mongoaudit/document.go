package mongoaudit

import (
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

const usualDocumentSize = 320

// encode turns a batch into BSON, in one buffer and without reflection.
func encode(batch []audit.Event) []any {
	docs := make([]any, len(batch))
	buf := make([]byte, 0, len(batch)*usualDocumentSize)
	for i := range batch {
		start := len(buf)
		buf = appendDocument(buf, &batch[i])
		docs[i] = bson.Raw(buf[start:len(buf):len(buf)])
	}
	return docs
}

func appendDocument(buf []byte, e *audit.Event) []byte {
	id := bson.ObjectID(e.ID)
	if id.IsZero() {
		id = bson.NewObjectID() // or all such events would pass for repeats of the first
	}
	start, buf := bsoncore.AppendDocumentStart(buf)
	buf = bsoncore.AppendObjectIDElement(buf, "_id", id)
	buf = bsoncore.AppendStringElement(buf, "userId", e.UserID)
	buf = appendOptional(buf, "userEmail", e.UserEmail)
	buf = bsoncore.AppendStringElement(buf, "resource", e.Resource)
	buf = bsoncore.AppendStringElement(buf, "scope", e.Scope)
	buf = bsoncore.AppendBooleanElement(buf, "allowed", e.Allowed)
	buf = bsoncore.AppendStringElement(buf, "reason", e.Reason)
	buf = bsoncore.AppendStringElement(buf, "source", e.Source)
	buf = bsoncore.AppendStringElement(buf, "service", e.Service)
	buf = appendOptional(buf, "route", e.Route)
	buf = appendOptional(buf, "requestId", e.RequestID)
	buf = appendOptional(buf, "pdp", e.PDP)
	buf = bsoncore.AppendDateTimeElement(buf, "ts", e.Time.UnixMilli())
	buf, _ = bsoncore.AppendDocumentEnd(buf, start) // fails only for a start that is not in buf
	return buf
}

func appendOptional(buf []byte, key, value string) []byte {
	if value == "" {
		return buf
	}
	return bsoncore.AppendStringElement(buf, key, value)
}
