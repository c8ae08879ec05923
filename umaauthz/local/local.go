// Package local lets an Authorizer decide in process, by a copy of Keycloak's rules. Import it for
// its effect, and set RBAC_SYNC=local or Config.Sync:
//
//	import _ "github.com/umaauthz/rbac/umaauthz/local"
//
// It is a package of its own so that other programs do not link the evaluator. docs/sync.md says
// what is decided locally, and what still goes to Keycloak.
package local

import _ "github.com/umaauthz/rbac/internal/feed/local" // It registers itself.
