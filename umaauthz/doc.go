// Package umaauthz asks Keycloak whether a token may use a scope of a resource.
//
//	if d := umaauthz.Require(ctx, token, "admin_ui", "view"); !d.Allowed {
//		log.Printf("refused: %s", d)
//	}
//
// A check always gives a [Decision]: it returns no error, and doubt denies. Allows are cached,
// an outage is met with written fallback rules, and every decision goes to the audit trail.
//
// [Require] is configured by the environment. [New] takes a [Config]. Package umaauthztest has a
// stand-in Keycloak for unit tests.
package umaauthz
