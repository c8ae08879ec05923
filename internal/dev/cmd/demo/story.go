package main

import "github.com/umaauthz/rbac/umaauthz"

const extras = `{"version": 1, "pdp_unavailable_fallback": {"admin_ui": {"mode": "realm_role", "role": "admin"}}}`

// story makes the demo's checks, each with the answer that it must get.
func story(d *demo) {
	d.say("Keycloak is up. It grants only rag#query, to bob and carol. root is listed as a bootstrap admin.")
	d.check("An allow", "bob", "rag#query", umaauthz.ReasonOK, umaauthz.SourceKeycloak)
	d.check("A cache hit", "bob", "rag#query", umaauthz.ReasonOK, umaauthz.SourceCache)
	d.check("A denial", "bob", "admin_ui#view", umaauthz.ReasonNoCapability, umaauthz.SourceKeycloak)
	d.check("A bootstrap admin", "root", "admin_ui#view", umaauthz.ReasonBootstrapAdmin, umaauthz.SourceLocal)

	d.say("The library follows Keycloak's events (RBAC_SYNC=events), so a logout ends a cached allow that would last a minute.")
	d.check("Before the logout", "carol", "rag#query", umaauthz.ReasonOK, umaauthz.SourceKeycloak)
	d.check("Now in the cache", "carol", "rag#query", umaauthz.ReasonOK, umaauthz.SourceCache)
	d.logOut("carol")
	d.check("After the logout", "carol", "rag#query", umaauthz.ReasonInvalidToken, umaauthz.SourceLocal)

	d.keycloak.Down()
	d.say("Keycloak is down. One fallback rule opens admin_ui to the role admin, which alice has.")
	d.check("The rule, with the role", "alice", "admin_ui#view", umaauthz.ReasonRoleFallback, umaauthz.SourceLocal)
	d.check("The rule, without the role", "bob", "admin_ui#view", umaauthz.ReasonPDPUnavailable, umaauthz.SourceLocal)
	d.check("No rule", "alice", "rag#query", umaauthz.ReasonPDPUnavailable, umaauthz.SourceLocal)
}
