// Package interop tests the MCP guard with real clients, real servers and a real Keycloak. It has only tests.
//
// "make helpers" installs what the folders ts and py need. "make conformance" runs the conformance suite.
package interop
