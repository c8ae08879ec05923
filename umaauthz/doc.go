// Package umaauthz asks Keycloak whether a token may use a scope of a resource.
//
//	if d := umaauthz.Require(ctx, token, "admin_ui", "view"); !d.Allowed {
//		log.Printf("refused: %s", d)
//	}
//
// A check always gives a [Decision] and never an error: whatever goes wrong, the answer is a denial
// that says why. Allows are cached, your fallback rules apply while Keycloak is down, and every
// decision goes to the audit trail.
//
// [Require] is configured by the environment. [New] takes a [Config]. Package umaauthztest has a
// stand-in Keycloak for unit tests.
package umaauthz
