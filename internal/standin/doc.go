// Package standin is a stand-in for Keycloak, which tests, the demo and rbacctl use where there is
// no real server. It answers requests for discovery, keys, logins, permissions, events and the
// Protection API as Keycloak 26.7.3 does, and it can simulate an outage.
//
// A [Server] speaks the protocol, and a [Realm] says who may log in and who may do what. [Table] is
// a Realm whose grants are listed user by user. The subpackage filerealm provides one that follows
// the policies in a realm's file.
//
// This subsystem may import base, check, keycloak and realm. It must not import package umaauthz.
package standin
