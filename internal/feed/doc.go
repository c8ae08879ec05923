// Package feed follows the changes in a Keycloak realm. This package holds what its parts say to
// each other: a Source sends Updates, which hold Changes.
//
//   - events is the Source that polls Keycloak's stored events.
//   - stream carries one poller's Updates to many processes, through Valkey.
//   - ledger keeps what the Updates said, and judges tokens by it.
//   - local copies a resource server's rules, and decides by them.
//
// They serve one rule: no cached or local allow rests on anything that an event has touched, or on
// an answer of Keycloak's that is older than the cache's TTL.
//
// This subsystem may import base, check, keycloak and realm. It must not import package umaauthz.
package feed
