// Package realm holds no code. The packages below it work out what Keycloak would decide, from a
// realm's configuration and without asking the server for a decision:
//
//   - export reads a realm from the files that Keycloak imports and exports.
//   - admin reads the same data from a running server, through the admin API, and writes rules to it.
//   - eval decides a resource and scope for a user or a token, and explains the answer.
//   - grants works out who holds what, and how that differs between two realms.
//   - lint finds mistakes in a realm that change, or could change, a decision.
//   - rules puts a resource server's rules into one canonical form, with names in place of ids.
//   - change works out the writes from one set of rules to another, and a safe order for them.
//
// The public package umaauthz/realm, the stand-in Keycloak and rbacctl are built on them.
//
// This subsystem may import base, check and keycloak. It must not import package umaauthz.
package realm
