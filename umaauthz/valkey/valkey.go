// Package valkey lets an Authorizer follow Keycloak through a relay. Import it for its side effect:
//
//	import _ "github.com/umaauthz/rbac/umaauthz/valkey"
//
// Without a relay, each process that follows Keycloak polls it several times a second, and holds a
// secret for that. In a fleet, "rbacctl relay" polls once and publishes what it learns to a stream
// in Valkey or Redis. The replicas then need only these settings:
//
//	RBAC_SYNC=events
//	RBAC_SYNC_URL=valkeys://:PASSWORD@valkey.example.com:6379
//	RBAC_SYNC_PUBLIC_KEYS=the key that "rbacctl relay keygen" printed
//
// The relay signs all that it publishes, so whoever can write to Valkey cannot grant anything. A
// replica that misses a message, or hears nothing for two seconds, drops its cached allows and asks
// Keycloak as if it followed nothing. See docs/fleet.md.
//
// It is a package of its own so that other programs do not link Valkey's client.
package valkey

import _ "github.com/umaauthz/rbac/internal/feed/stream" // sets feed.OpenStream
