package openfga

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
)

// A Tuple is a relationship that holds for one request only. It is sent as written, so User may be
// a set such as "team:a#member", or "user:*".
type Tuple struct {
	User      string     `json:"user"`
	Relation  string     `json:"relation"`
	Object    string     `json:"object"`
	Condition *Condition `json:"condition,omitempty"`
}

// A Condition names a condition of the model, and gives values for some of its parameters.
type Condition struct {
	Name    string         `json:"name"`
	Context map[string]any `json:"context,omitempty"`
}

// tuplesKey is the attribute that carries contextual tuples. A tuple can grant anything, and
// attributes may come from a client, so the name is random and no client can guess it.
var tuplesKey = "openfga_tuples_" + rand.Text()

// WithTuples returns a copy of attributes that also carries contextual tuples. attributes may be nil.
// Use the result as Request.Attributes, which makes the tuples part of the cache key. The result works
// only in this process, and must not be shown to clients.
func WithTuples(attributes map[string]any, tuples ...Tuple) map[string]any {
	all := make(map[string]any, len(attributes)+1)
	maps.Copy(all, attributes)
	earlier, _ := all[tuplesKey].([]Tuple)
	all[tuplesKey] = slices.Concat(earlier, tuples)
	return all
}

// splitAttributes separates the tuples that WithTuples added from the other attributes, which are the
// context for the model's conditions.
func splitAttributes(attributes map[string]any) (values map[string]any, tuples []Tuple, err error) {
	if len(attributes) == 0 {
		return nil, nil, nil
	}
	values = exact(attributes).(map[string]any)
	if carried, ok := values[tuplesKey]; ok {
		delete(values, tuplesKey)
		encoded, err := json.Marshal(carried)
		if err != nil || json.Unmarshal(encoded, &tuples) != nil {
			return nil, nil, errors.New("the contextual tuples do not encode as JSON")
		}
	}
	return values, tuples, nil
}

// exact copies a value, with long integers as strings. OpenFGA reads a JSON number as a float, so two
// ids could compare as equal; it reads a string for an int parameter exactly.
func exact(value any) any {
	const safeDigits = 15
	switch value := value.(type) {
	case json.Number:
		if len(strings.TrimPrefix(string(value), "-")) > safeDigits && !strings.ContainsAny(string(value), ".eE") {
			return string(value)
		}
	case map[string]any:
		copied := make(map[string]any, len(value))
		for key, item := range value {
			copied[key] = exact(item)
		}
		return copied
	case []any:
		copied := make([]any, len(value))
		for i, item := range value {
			copied[i] = exact(item)
		}
		return copied
	}
	return value
}
