// Package mcp guards a server of the Model Context Protocol. Package mcpauthz puts it in front of a Go
// handler, and "rbacctl mcp" in front of a reverse proxy.
//
// Each request is one exchange. Its token is verified, its body is read whole, and what the body asks
// for is checked. The reply is read too, message by message, so that lists can be filtered.
//
// The guard shares no state with its replicas. The ids of sessions, tasks and events reach the client
// with a seal that names their owner, and reach the server without it.
package mcp
