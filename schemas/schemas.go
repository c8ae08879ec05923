// Package schemas holds the JSON Schemas (draft 2020-12) of the documents that umaauthz
// reads and writes. It compiles nothing, so importing it costs no start-up time.
package schemas

import _ "embed" // for go:embed

var (
	//go:embed audit-event.schema.json
	auditEvent string
	//go:embed realm-config-extras.schema.json
	realmConfigExtras string
	//go:embed rbac-matrix.schema.json
	accessMatrix string
	//go:embed rules.schema.json
	rules string
	//go:embed mcp-rules.schema.json
	mcpRules string
)

// AuditEvent returns a copy of the schema of one audit event.
func AuditEvent() []byte { return []byte(auditEvent) }

// RealmConfigExtras returns a copy of the schema of the file that holds the fallback rules.
func RealmConfigExtras() []byte { return []byte(realmConfigExtras) }

// AccessMatrix returns a copy of the schema of the file that says who may call which route.
func AccessMatrix() []byte { return []byte(accessMatrix) }

// Rules returns a copy of the schema of the file that "rbacctl realm export" prints.
func Rules() []byte { return []byte(rules) }

// MCPRules returns a copy of the schema of the file that says which permission an MCP server's tools need.
func MCPRules() []byte { return []byte(mcpRules) }
