// Package eventschema compiles the audit event's schema, for those who write events and those who check them.
package eventschema

import (
	"bytes"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/schemas"
)

// Compiled returns the schema, which is compiled on first use and must not be changed.
func Compiled() *jsonschema.Schema { return compiled() }

var compiled = sync.OnceValue(func() *jsonschema.Schema {
	const url = "urn:umaauthz:audit-event:1"
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat = true
	if err := compiler.AddResource(url, bytes.NewReader(schemas.AuditEvent())); err != nil {
		panic(err) // the schema is embedded, and every test compiles it
	}
	return compiler.MustCompile(url)
})
