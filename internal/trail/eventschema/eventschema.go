// Package eventschema compiles the audit event's schema, for those who write events and those who check them.
package eventschema

import (
	"bytes"
	"encoding/json"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/schemas"
)

// Compiled returns the schema, which is compiled on first use and must not be changed.
func Compiled() *jsonschema.Schema { return compiled() }

var compiled = sync.OnceValue(func() *jsonschema.Schema { return compile(schemas.AuditEvent()) })

// AnyLanguage returns the schema with one change: "source" may name any language, and not only
// those that have a helper today.
func AnyLanguage() *jsonschema.Schema {
	var schema map[string]any
	_ = json.Unmarshal(schemas.AuditEvent(), &schema) // The schema is embedded, and is valid JSON.
	schema["properties"].(map[string]any)["source"] = map[string]any{"type": "string", "minLength": 1}
	text, _ := json.Marshal(schema)
	return compile(text)
}

func compile(text []byte) *jsonschema.Schema {
	const url = "urn:umaauthz:audit-event:2"
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat = true
	if err := compiler.AddResource(url, bytes.NewReader(text)); err != nil {
		panic(err) // The schema is embedded, and every test compiles it.
	}
	return compiler.MustCompile(url)
}
