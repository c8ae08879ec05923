package change_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/rules"
)

type object = map[string]any

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func asJSON(value any) string { return string(must(json.Marshal(value))) }

var (
	roleNames     = []string{"a", "b", "c"}
	scopeNames    = []string{"edit", "view"}
	resourceNames = []string{"doc", "repo", "wiki"}
)

// realmWith returns a realm with a resource server app0, app1, ... for each of the settings, and a
// user for each combination of roles. Every other user is in the group /staff.
func realmWith(settings ...object) object {
	var users, clients, roles []object
	for i := range 1 << len(roleNames) {
		user := object{"username": fmt.Sprint("u", i), "enabled": true, "credentials": []object{{"type": "password", "value": "pw"}}, "firstName": "A", "lastName": "B", "email": fmt.Sprint("u", i, "@example.com")}
		held := []string{}
		for bit, role := range roleNames {
			if i&(1<<bit) != 0 {
				held = append(held, role)
			}
		}
		if user["realmRoles"] = held; len(held)%2 == 1 {
			user["groups"] = []string{"/staff"}
		}
		users = append(users, user)
	}
	for _, role := range roleNames {
		roles = append(roles, object{"name": role})
	}
	for i, s := range settings {
		clients = append(clients, object{
			"clientId": fmt.Sprint("app", i), "secret": "secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true,
			"authorizationServicesEnabled": true, "authorizationSettings": s,
		})
	}
	return object{
		"realm": "generated", "enabled": true, "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
		"roles": object{"realm": roles}, "groups": []object{{"name": "staff"}}, "users": users, "clients": clients,
	}
}

func canonical(t testing.TB, settings object) *export.Settings {
	t.Helper()
	found, err := rules.Of(must(export.Parse([]byte(asJSON(realmWith(settings))), "", nil)), "app0")
	if err != nil {
		t.Fatal(err)
	}
	return found
}

// A generator makes rules from two seeds. The second replaces some of the choices of the first, so
// that two sets of rules with the same first seed have much in common.
type generator struct {
	*rand.Rand
	seed, variant uint64
}

// choose reseeds the generator for one thing.
func (g *generator) choose(thing uint64) {
	g.Rand = rand.New(rand.NewPCG(g.seed, thing))
	if other := rand.New(rand.NewPCG(g.seed^g.variant<<32, thing)); g.variant > 0 && other.IntN(3) == 0 {
		g.Rand = other
	}
}

func (g *generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *generator) some(least, most int, from []string) []string {
	picked := []string{}
	for _, i := range g.Perm(len(from))[:min(least+g.IntN(most-least+1), len(from))] {
		picked = append(picked, from[i])
	}
	return picked
}

func (g *generator) leaf() (kind string, config object) {
	switch kind = g.pick("role", "role", "role", "role", "group", "user", "regex"); kind {
	case "group":
		return kind, object{"groups": `[{"path":"/staff"}]`}
	case "user":
		return kind, object{"users": asJSON(g.some(1, 2, []string{"u0", "u3", "u5"}))}
	case "regex":
		return kind, object{"targetClaim": "preferred_username", "pattern": g.pick("u[0-3]", "u[1357]")}
	}
	var roles []object
	for _, role := range g.some(1, 2, roleNames) {
		roles = append(roles, object{"id": role, "required": g.IntN(4) == 0})
	}
	return kind, object{"roles": asJSON(roles), "fetchRoles": g.pick("false", "false", "true")}
}

func generate(seed, variant uint64) object {
	g := &generator{seed: seed, variant: variant}
	resources, policies := []object{}, []object{}
	var present, parts []string
	for i, name := range resourceNames {
		if g.choose(uint64(10 + i)); g.IntN(5) > 0 {
			present = append(present, name)
			resources = append(resources, object{"name": name, "scopes": refs(g.some(0, 3, scopeNames)), "type": g.pick("", "page"), "uris": g.some(0, 1, []string{"/x", "/y"})})
		}
	}
	add := func(name, kind string, config object) {
		policies = append(policies, object{
			"name": name, "type": kind, "config": config, "logic": g.pick("POSITIVE", "POSITIVE", "POSITIVE", "NEGATIVE"),
			"decisionStrategy": g.pick("UNANIMOUS", "AFFIRMATIVE", "CONSENSUS"), "description": g.pick("", "text"),
		})
	}
	for i := range 5 {
		if g.choose(uint64(20 + i)); i > 0 && g.IntN(5) == 0 {
			continue
		}
		kind, config := g.leaf()
		if i == 4 {
			kind, config = "aggregate", object{"applyPolicies": asJSON(g.some(1, 3, parts))}
		}
		parts = append(parts, fmt.Sprint("policy", i))
		add(parts[len(parts)-1], kind, config)
	}
	for i := range 5 {
		if g.choose(uint64(30 + i)); g.IntN(4) == 0 {
			continue
		}
		kind, config := g.pick("resource", "scope"), object{}
		if kind == "scope" {
			config["scopes"] = asJSON(g.some(1, 2, scopeNames))
		}
		if named := slices.DeleteFunc(g.some(0, 2, resourceNames), func(name string) bool { return !slices.Contains(present, name) }); len(named) > 0 {
			config["resources"] = asJSON(named)
		} else if kind == "resource" || g.IntN(3) == 0 {
			config["defaultResourceType"] = "page"
		}
		config["applyPolicies"] = asJSON(g.some(1, 2, parts))
		add(fmt.Sprint("permission", i), kind, config)
	}
	g.choose(0)
	return object{
		"policyEnforcementMode": g.pick("ENFORCING", "PERMISSIVE"), "decisionStrategy": g.pick("UNANIMOUS", "AFFIRMATIVE"),
		"scopes": refs(scopeNames), "resources": resources, "policies": policies,
	}
}

func refs(names []string) []object {
	list := []object{}
	for _, name := range names {
		list = append(list, object{"name": name})
	}
	return list
}
