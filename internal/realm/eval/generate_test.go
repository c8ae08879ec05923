package eval_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
)

type object = map[string]any

// A generator makes a realm with every policy type, strategy, mode and trap, from a seed.
type generator struct {
	*rand.Rand
	idPrefix string // ids are unique to a server
	servers  []string
	// shareables are by resource server.
	shareables map[string][]shareable
}

// disabledServer is a resource server whose client is disabled.
const disabledServer = "app3"

var (
	people     = []string{"ann", "bob", "cat", "dan", "eve"}
	realmRoles = []string{"admin", "editor", "viewer", "staff", "defaults"}
	groupPaths = []string{"/eng", "/eng/web", "/eng/web/ui", "/eng/ops", "/engage", "/ops"}
	scopeNames = []string{"view", "edit", "share"}
	typeNames  = []string{"a_b", "axb", "a%", "urn:doc"}
)

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

// some picks from least to most distinct elements.
func some[T any](g *generator, least, most int, from []T) []T {
	picked := []T{}
	for _, i := range g.Perm(len(from))[:min(least+g.IntN(most-least+1), len(from))] {
		picked = append(picked, from[i])
	}
	return picked
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func asJSON(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}

func (g *generator) clientRoles() object {
	return object{"shop.eu": some(g, 0, 1, []string{"pay", "viewer"}), pick(g, g.servers...): some(g, 0, 1, []string{"use"})}
}

func (g *generator) realm(servers int) object {
	clientRoles := object{"shop.eu": []object{{"name": "pay"}, {"name": "viewer", "composites": object{"realm": some(g, 0, 1, realmRoles)}}}}
	g.shareables = map[string][]shareable{}
	for i := range servers {
		g.servers = append(g.servers, fmt.Sprint("app", i))
		clientRoles[g.servers[i]] = []object{{"name": "use", "composites": object{"realm": some(g, 0, 1, realmRoles)}}}
	}
	var roles []object
	for _, name := range realmRoles { // composites may form cycles
		roles = append(roles, object{"name": name, "composites": object{"realm": some(g, 0, 1, realmRoles[:4]), "client": g.clientRoles()}})
	}
	realm := object{
		"realm": "generated", "enabled": true, "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
		"roles": object{"realm": roles, "client": clientRoles}, "defaultRole": object{"name": "defaults"},
		"groups": g.groups(""), "defaultGroups": some(g, 0, 1, groupPaths), "users": g.users(), "components": profile(),
	}
	scopes := []string{"basic", "profile", "email", "roles"}
	var mappings []object
	if g.Uint64()%3 != 0 {
		realm["clientScopes"], scopes = g.clientScopes(), append(scopes, "gated")
		realm["defaultDefaultClientScopes"] = some(g, 3, 5, scopes)
		realm["clientScopeMappings"] = object{"shop.eu": []object{{"clientScope": "gated", "roles": some(g, 0, 1, []string{"pay", "viewer"})}}}
		mappings = append(mappings, object{"clientScope": "gated", "roles": some(g, 0, 1, realmRoles)})
	}
	clients := []object{g.client("shop.eu", scopes)}
	for i, id := range g.servers {
		client := g.client(id, scopes)
		client["authorizationServicesEnabled"], client["authorizationSettings"] = true, g.settings(i, scopes)
		client["enabled"] = id != disabledServer
		clients = append(clients, client)
		mappings = append(mappings, object{"client": id, "roles": some(g, 0, 2, realmRoles)})
	}
	realm["clients"], realm["scopeMappings"] = clients, mappings
	return realm
}

// profile declares the attribute "tier" with a default, which no token ever carries.
func profile() object {
	var attributes []object
	for _, name := range []string{"username", "email", "firstName", "lastName", "tier"} {
		attributes = append(attributes, object{"name": name, "permissions": object{"view": []string{"admin"}, "edit": []string{"admin"}}})
	}
	attributes[4]["defaultValue"] = "gold star"
	config := asJSON(object{"attributes": attributes, "unmanagedAttributePolicy": "ADMIN_VIEW"})
	return object{"org.keycloak.userprofile.UserProfileProvider": []object{
		{"providerId": "declarative-user-profile", "config": object{"kc.user.profile.config": []string{config}}},
	}}
}

func (g *generator) groups(parent string) []object {
	groups := []object{}
	for _, path := range groupPaths {
		if name, ok := strings.CutPrefix(path, parent+"/"); ok && !strings.Contains(name, "/") {
			group := object{"name": name, "subGroups": g.groups(path)}
			if g.oneIn(2) {
				group["realmRoles"], group["clientRoles"] = some(g, 0, 1, realmRoles), g.clientRoles()
			}
			if g.oneIn(3) {
				group["attributes"] = object{"dept": []string{pick(g, "sales", "legal")}}
			}
			groups = append(groups, group)
		}
	}
	return groups
}

func (g *generator) users() (users []object) {
	for i, name := range people {
		user := object{
			"username": pick(g, name, strings.ToUpper(name)), "enabled": true, "firstName": "A", "lastName": "Tester",
			"email": name + pick(g, "@example.com", "@Example.org"), "emailVerified": g.oneIn(2),
			"credentials": []object{{"type": "password", "value": name}},
			"realmRoles":  some(g, 0, 2, append([]string{"implied"}, realmRoles...)), "clientRoles": g.clientRoles(),
			"groups": some(g, 0, 2, groupPaths),
			"attributes": object{
				"dept": some(g, 0, 1, []string{"sales", "sales-emea", "Légal"}), "tags": some(g, 0, 2, []string{"blue", "green", "red"}),
				"level": some(g, 0, 1, []string{"7", "042"}), "doc": some(g, 0, 1, []string{`{"a":{"b":" x "},"list":["p","q"],"n":5}`, `{"a":"x"}`}),
				"tier": some(g, 0, 1, []string{"gold star", "Gold Star", "iron"}),
			},
		}
		if g.oneIn(3) {
			user["clientRoles"].(object)["realm-management"] = []string{pick(g, "view-users", "query-users")}
		}
		if i < 3 { // each id is part of the next
			user["id"] = g.idPrefix + "-1" + strings.Repeat("0", i)
		}
		users = append(users, user)
	}
	for _, client := range []string{"app0", "shop.eu"} { // the import makes those of the other clients
		users = append(users, object{
			"username": "service-account-" + client, "enabled": true, "serviceAccountClientId": client,
			"realmRoles": some(g, 0, 2, realmRoles), "groups": some(g, 0, 2, groupPaths),
		})
	}
	return users
}

func (g *generator) mapper(kind, claim string, settings ...string) object {
	config := object{"claim.name": claim, "access.token.claim": fmt.Sprint(!g.oneIn(15)), "lightweight.claim": fmt.Sprint(g.oneIn(2))}
	for i := 0; i < len(settings); i += 2 {
		config[settings[i]] = settings[i+1]
	}
	return object{"name": kind + claim, "protocol": "openid-connect", "protocolMapper": "oidc-" + kind + "-mapper", "config": config}
}

func (g *generator) clientScopes() (scopes []object) {
	add := func(name string, mappers ...object) {
		attributes := pick(g, object{}, object{"include.in.token.scope": "true"}, object{"include.in.token.scope": "false"})
		scopes = append(scopes, object{"name": name, "protocol": "openid-connect", "attributes": attributes, "protocolMappers": mappers})
	}
	add("basic", g.mapper("sub", ""))
	add("profile", g.mapper("usermodel-property", "preferred_username", "user.attribute", "username"), g.mapper("full-name", ""))
	add("email", g.mapper("usermodel-attribute", "email", "user.attribute", "email"),
		g.mapper("usermodel-property", "email_verified", "user.attribute", "emailVerified", "jsonType.label", "boolean"))
	add("roles", g.mapper("usermodel-realm-role", "realm_access.roles", "multivalued", "true"),
		g.mapper("usermodel-client-role", "resource_access.${client_id}.roles", "multivalued", "true"))
	add("gated", g.mapper("hardcoded-claim", "gate", "claim.value", "open"))
	return scopes
}

func (g *generator) client(id string, scopes []string) object {
	anyRole := func() string { return pick(g, "admin", "viewer", "staff", "shop.eu.pay") }
	attribute := func(claim, name string, settings ...string) object {
		return g.mapper("usermodel-attribute", claim, append(settings, "user.attribute", name)...)
	}
	mappers := append(some(g, 0, 3, []object{
		g.mapper("hardcoded-role", "", "role", anyRole()),
		g.mapper("role-name", "", "role", anyRole(), "new.role.name", anyRole()),
		g.mapper("usermodel-realm-role", pick(g, "roles", "realm_access.roles"), "multivalued", "true", "usermodel.realmRoleMapping.rolePrefix", pick(g, "", "x-")),
		g.mapper("usermodel-client-role", pick(g, "realm_access.roles", "resource_access.${client_id}.roles"), "multivalued", "true",
			"usermodel.clientRoleMapping.clientId", pick(g, "", "shop.eu")),
		g.mapper("audience", "", "included.custom.audience", "other"),
	}),
		object{"name": "admin role", "protocol": "openid-connect", "protocolMapper": "oidc-hardcoded-role-mapper", "config": object{"role": "realm-management.query-users"}},
		attribute("tier", "tier"), g.mapper("group-membership", "groups", "full.path", pick(g, "true", "false")),
		g.mapper("hardcoded-claim", "team", "claim.value", pick(g, "ops", "/eng/x", "/ops", "")),
		attribute("dept", "dept", "aggregate.attrs", fmt.Sprint(g.oneIn(4))), attribute("org.tags", "tags", "multivalued", "true"),
		attribute(`a\.b`, "dept"), attribute("tags", "tags", "multivalued", pick(g, "true", "false")),
		attribute("level", "level", "jsonType.label", pick(g, "int", "String", "boolean")), attribute("doc", "doc", "jsonType.label", pick(g, "JSON", "String")))
	client := object{
		"clientId": id, "secret": "secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "protocolMappers": mappers,
		"attributes": object{"client.use.lightweight.access.token.enabled": fmt.Sprint(g.oneIn(8))},
	}
	if g.oneIn(2) {
		client["fullScopeAllowed"] = g.oneIn(3)
	}
	if !g.oneIn(4) {
		client["defaultClientScopes"] = some(g, 3, 6, scopes)
	}
	return client
}

func (g *generator) leaf(kind string, scopes []string) object {
	entries := func(key, flag string, from ...string) string {
		list := []object{}
		for _, name := range some(g, 1, 3, from) {
			list = append(list, object{key: name, flag: g.oneIn(3)})
		}
		return asJSON(list)
	}
	switch kind {
	case "role":
		return object{"fetchRoles": fmt.Sprint(g.oneIn(3)), "roles": entries("id", "required", append([]string{
			"shop.eu/pay", "shop.eu/viewer", "shop.eu/undefined", "app0/use", "undefined", "offline_access", "uma_authorization", "account/view-profile",
		}, realmRoles...)...)}
	case "group":
		return object{"groupsClaim": pick(g, "", "groups", "groups", "team", "absent"), "groups": entries("path", "extendChildren", append([]string{"/undefined", "eng/web"}, groupPaths...)...)}
	case "user":
		return object{"users": asJSON(some(g, 1, 3, append([]string{g.idPrefix + "-10", "service-account-app0", "service-account-shop.eu"}, people...)))}
	case "client":
		return object{"clients": asJSON(some(g, 1, 3, append([]string{"shop.eu", "admin-cli"}, g.servers...)))}
	case "client-scope":
		return object{"clientScopes": entries("id", "required", append([]string{"offline_access"}, scopes...)...)}
	case "regex":
		target := pick(g, [][2]string{
			{"preferred_username", "[a-c].*"}, {"preferred_username", "(?i)ANN|BOB"}, {"preferred_username", `^\w{3}$`}, {"email", `.*@example\.org`},
			{"email", "example"}, {"email_verified", "true"}, {"dept", "sales"}, {"dept", `[^s]\S+`}, {"tags", "blue|red"}, {"org.tags", `\[blue.*`},
			{"org.tags[1]", "green|red"}, {"tags[0]", ".*"}, {"level", "42|false"}, {"level.x", ".*"}, {"doc.a.b", "x"}, {"doc.list", `\Q[p, q]\E`},
			{"doc.n", `\d`}, {"a.b", ".+"}, {`a\.b`, ".+"}, {"gate", "open"}, {"absent", "("}, {"name", "A Tester"}, {"azp", "app[0-3]"}, {"sub", ".*0"},
			{"scope", ".*email.*"}, {"realm_access.roles", ".*admin.*"}, {"groups", ".*eng.*"}, {"roles", "x-.*"}, {"dept.x", ".*"}, {"dept", "(?!s).*"},
			{"client_id", ".+"}, {"family_name", "Tester"},
		}...)
		return object{"targetClaim": target[0], "pattern": target[1]}
	}
	// Each limit is far from the present, so that the server's zone does not matter.
	return pick(g, object{"nbf": "2001-01-01"}, object{"nbf": "2201-01-01 10:00:00"}, object{"noa": "2001-01-01 00:00:00"}, object{"noa": "2201-01-01", "nbf": ""},
		object{"year": "2001"}, object{"year": "2001", "yearEnd": "2201", "month": "1", "monthEnd": "12"}, object{"hour": "23", "hourEnd": "-1"},
		object{"dayMonth": "1", "dayMonthEnd": "31", "minuteEnd": "0"}, object{"noa": "2001-01-01", "hour": ""})
}

// settings makes every third server one that asks about each policy alone, where no sibling can hide a fault.
func (g *generator) settings(n int, clientScopes []string) object {
	var policies, resources []object
	var names []string
	add := func(name, kind string, config object) {
		policies = append(policies, object{
			"name": name, "type": kind, "config": config, "logic": pick(g, "POSITIVE", "POSITIVE", "NEGATIVE"),
			"decisionStrategy": pick(g, "UNANIMOUS", "AFFIRMATIVE", "AFFIRMATIVE", "CONSENSUS"),
		})
	}
	kinds := []string{"role", "role", "role", "group", "group", "user", "client", "client-scope", "regex", "time"}
	if n%3 == 0 {
		kinds = append(kinds, "role", "regex", "regex", "regex", "regex")
	}
	for i, kind := range kinds {
		names = append(names, fmt.Sprint(kind, i))
		add(names[i], kind, g.leaf(kind, clientScopes))
	}
	if n%3 == 0 {
		names = append(names, "admin-role", "default-tier")
		add("admin-role", "role", object{"roles": `[{"id":"realm-management/query-users"}]`})
		add("default-tier", "regex", object{"targetClaim": "tier", "pattern": "gold star"})
	}
	for i := range 2 { // a chain, since an import refuses two routes to one aggregate
		names = append(names, fmt.Sprint("aggregate", i))
		add(names[len(names)-1], "aggregate", object{"applyPolicies": asJSON(some(g, 0, 4, names[:len(names)-1]))})
	}
	settings := object{"policyEnforcementMode": []string{"ENFORCING", "PERMISSIVE"}[n/2%2], "decisionStrategy": []string{"UNANIMOUS", "AFFIRMATIVE"}[n%2]}
	if n%3 == 0 {
		for _, name := range names {
			resources = append(resources, object{"name": name})
			add("only-"+name, "resource", object{"resources": asJSON([]string{name}), "applyPolicies": asJSON([]string{name})})
		}
	} else {
		resources = g.permissions(g.servers[n], names, add)
	}
	if n == 5 {
		settings["policyEnforcementMode"] = "DISABLED"
	}
	g.Shuffle(len(policies), func(i, j int) { policies[i], policies[j] = policies[j], policies[i] })
	settings["scopes"], settings["resources"], settings["policies"] = refs(scopeNames), resources, policies
	settings["allowRemoteResourceManagement"] = true
	return settings
}

func refs(names []string) []object {
	list := []object{}
	for _, name := range names {
		list = append(list, object{"name": name})
	}
	return list
}

// resource gives every resource an id, because a permission can name a user's resource in no other way.
func (g *generator) resource(server, name, owner string) object {
	id, scopes, managed := fmt.Sprint(g.idPrefix, "-", server, "-", name, owner), some(g, 0, 3, scopeNames), g.oneIn(2)
	resource := object{"_id": id, "name": name, "scopes": refs(scopes), "ownerManagedAccess": managed}
	if !g.oneIn(3) {
		resource["type"] = pick(g, typeNames...)
	}
	if owner != "" || g.oneIn(4) { // an owner who is no user leaves the resource to the server
		resource["owner"] = object{"name": cmp.Or(owner, "nobody")}
	}
	if managed && len(scopes) > 0 {
		g.shareables[server] = append(g.shareables[server], shareable{id, owner, scopes})
	}
	return resource
}

func (g *generator) permissions(server string, policies []string, add func(name, kind string, config object)) (resources []object) {
	for _, name := range []string{"doc", "report", "wiki", "repo", "portal"} {
		resources = append(resources, g.resource(server, name, ""))
	}
	resources = append(resources, g.resource(server, "diary", "ann"), g.resource(server, pick(g, "album", "album", "diary", "doc"), "bob"))
	var names []string
	for _, resource := range resources {
		if id := resource["_id"].(string); strings.HasSuffix(id, resource["name"].(string)) && g.oneIn(2) {
			names = append(names, resource["name"].(string))
		} else {
			names = append(names, id)
		}
	}
	for i := range 2 + g.IntN(8) {
		kind, config := pick(g, "resource", "scope"), object{"applyPolicies": asJSON(some(g, 0, 3, policies))}
		if kind == "scope" || g.oneIn(8) {
			config["scopes"] = asJSON(some(g, 1, 2, scopeNames))
		}
		if g.oneIn(2) {
			config["resources"] = asJSON(some(g, 1, 2, names))
		}
		if config["resources"] == nil && (kind == "resource" || g.oneIn(3)) || g.oneIn(6) {
			config["defaultResourceType"] = pick(g, append([]string{""}, typeNames...)...)
		}
		add(fmt.Sprint("permission", i), kind, config)
	}
	return resources
}
