package cli

// rbacctl links every engine, so that AUTHZ_PROVIDER may name any.
import (
	_ "github.com/umaauthz/rbac/umaauthz/authzen"   // authzen
	_ "github.com/umaauthz/rbac/umaauthz/local"     // RBAC_SYNC=local
	_ "github.com/umaauthz/rbac/umaauthz/opa"       // opa
	_ "github.com/umaauthz/rbac/umaauthz/openfga"   // openfga
	_ "github.com/umaauthz/rbac/umaauthz/realm"     // realm
	_ "github.com/umaauthz/rbac/umaauthz/roletable" // roles
	_ "github.com/umaauthz/rbac/umaauthz/valkey"    // RBAC_SYNC_URL
)
