package mongoaudit

import (
	"encoding/binary"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

// keysSize is the most that a document takes beside the text of its fields.
const keysSize = 280

// encode turns a batch into BSON documents that share one buffer. It writes the bytes itself,
// because bson.Marshal uses reflection and takes several times as long.
func encode(batch []audit.Event) []any {
	docs := make([]any, len(batch))
	size := 0
	for i := range batch {
		e := &batch[i]
		size += keysSize + len(e.UserID) + len(e.UserEmail) + len(e.Resource) + len(e.Scope) + len(e.Reason) +
			len(e.Source) + len(e.Service) + len(e.Route) + len(e.RequestID) + len(e.PDP) +
			len(e.ClientID) + len(e.Tenant) + len(e.ObjectTenant) + len(e.TraceID)
	}
	buf := make([]byte, 0, size)
	for i := range batch {
		start := len(buf)
		buf = appendDocument(buf, &batch[i])
		docs[i] = bson.Raw(buf[start:len(buf):len(buf)])
	}
	return docs
}

// appendDocument writes one BSON document: its length, its fields and a zero byte.
func appendDocument(buf []byte, e *audit.Event) []byte {
	id := bson.ObjectID(e.ID)
	if id.IsZero() {
		id = bson.NewObjectID() // Otherwise MongoDB would take all such events for repeats of the first.
	}
	var allowed byte
	if e.Allowed {
		allowed = 1
	}
	start := len(buf)
	buf = append(buf, 0, 0, 0, 0) // The length is filled in below.
	buf = append(appendKey(buf, bson.TypeObjectID, "_id"), id[:]...)
	buf = appendString(buf, "userId", e.UserID)
	buf = appendOptional(buf, "userEmail", e.UserEmail)
	buf = appendString(buf, "resource", e.Resource)
	buf = appendString(buf, "scope", e.Scope)
	buf = append(appendKey(buf, bson.TypeBoolean, "allowed"), allowed)
	buf = appendString(buf, "reason", e.Reason)
	buf = appendString(buf, "source", e.Source)
	buf = appendString(buf, "service", e.Service)
	buf = appendOptional(buf, "route", e.Route)
	buf = appendOptional(buf, "requestId", e.RequestID)
	buf = appendOptional(buf, "pdp", e.PDP)
	buf = binary.LittleEndian.AppendUint64(appendKey(buf, bson.TypeDateTime, "ts"), uint64(e.Time.UnixMilli()))
	if version := e.Version(); version > 1 {
		buf = appendOptional(buf, "clientId", e.ClientID)
		buf = appendOptional(buf, "tenant", e.Tenant)
		buf = appendOptional(buf, "objectTenant", e.ObjectTenant)
		buf = appendOptional(buf, "traceId", e.TraceID)
		buf = binary.LittleEndian.AppendUint32(appendKey(buf, bson.TypeInt32, "version"), uint32(version)) //nolint:gosec // It is small.
	}
	buf = append(buf, 0)
	binary.LittleEndian.PutUint32(buf[start:], uint32(len(buf)-start)) //nolint:gosec // An event is far below 4 GiB.
	return buf
}

func appendKey(buf []byte, kind bson.Type, key string) []byte {
	return append(append(append(buf, byte(kind)), key...), 0)
}

func appendString(buf []byte, key, value string) []byte {
	buf = binary.LittleEndian.AppendUint32(appendKey(buf, bson.TypeString, key), uint32(len(value)+1)) //nolint:gosec // An event is far below 4 GiB.
	return append(append(buf, value...), 0)
}

func appendOptional(buf []byte, key, value string) []byte {
	if value == "" {
		return buf
	}
	return appendString(buf, key, value)
}
