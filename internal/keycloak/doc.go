// Package keycloak speaks to one realm of a Keycloak server, and reads its answers by the table in
// docs/decisions.md. The packages below it deal with that realm's tokens:
//
//   - claims reads what a token says, and verifies nothing.
//   - trust verifies a token with the realm's signing keys, and keeps those keys current.
//   - login gets tokens, and renews them.
//
// Of our own code, they may import only internal/base and internal/check/names.
package keycloak
