package trailread

import (
	"encoding/json"
	"iter"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// FromMongo reads a stream of MongoDB's documents.
func FromMongo(raws iter.Seq2[bson.Raw, error]) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		for raw, err := range raws {
			if err != nil {
				yield(Document{}, err)
				return
			}
			if !yield(fromBSON(raw), nil) {
				return
			}
		}
	}
}

// fromBSON reads one of MongoDB's documents, and keeps nothing of raw.
func fromBSON(raw bson.Raw) Document {
	const longestID = 100
	elements, err := raw.Elements()
	doc := Document{Fields: make(map[string]any, len(elements)), Err: err}
	for _, element := range elements {
		doc.Fields[element.Key()] = plainValue(element.Value())
	}
	doc.Place = "_id " + safetext.Cut(doc.text("_id"), longestID)
	return doc
}

func plainValue(value bson.RawValue) any {
	switch value.Type {
	case bson.TypeString:
		return value.StringValue()
	case bson.TypeBoolean:
		return value.Boolean()
	case bson.TypeObjectID:
		return audit.ID(value.ObjectID())
	case bson.TypeDateTime:
		if t := value.Time().UTC(); inRange(t) {
			return t
		}
	case bson.TypeInt32, bson.TypeInt64:
		return number(value.AsInt64())
	}
	// The rest is rare, and reads as it would in an export.
	var exported struct{ V any }
	text, err := bson.MarshalExtJSON(bson.D{{Key: "V", Value: value}}, false, false)
	if err != nil || json.Unmarshal(text, &exported) != nil {
		return map[string]any{"$type": value.Type.String()}
	}
	return exported.V
}
