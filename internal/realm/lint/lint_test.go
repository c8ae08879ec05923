package lint

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/fallback"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func read(tb testing.TB, path string) []byte {
	tb.Helper()
	text, err := os.ReadFile(path)
	must(tb, err)
	return text
}

func compile(tb testing.TB, text []byte) *eval.Model {
	tb.Helper()
	file, err := export.Parse(text, "", nil)
	must(tb, err)
	m, err := eval.Compile(file, eval.Options{Lenient: true})
	must(tb, err)
	return m
}

func ids(r *Report) (all []string) {
	for _, f := range r.Findings {
		all = append(all, f.ID)
	}
	return all
}

// A sketch is added to a realm that has no finding. Each text is JSON, and starts with a comma.
type sketch struct {
	realm, users, client, server, resources, policies string
	fallback                                          fallback.Rules
	edits                                             []string // old and new texts, for bare
}

func (s sketch) json() []byte {
	return []byte(`{"realm":"r","enabled":true,"roles":{"realm":[{"name":"admin"},{"name":"staff"}]}` + s.realm + `,
	"groups":[{"name":"ops","subGroups":[{"name":"night"}]},{"name":"eng","subGroups":[{"name":"ops"}]},{"name":"hr"}],
	"users":[{"username":"ann","id":"uid-10","enabled":true,"realmRoles":["admin"]},{"username":"bob","enabled":true}` + s.users + `],
	"clients":[{"clientId":"app","authorizationServicesEnabled":true` + s.client + `,"authorizationSettings":{
	"resources":[{"name":"doc","scopes":["view"]}` + s.resources + `],"policies":[` +
		policy("admins", "role", "roles", `[{"id":"admin"}]`)[1:] + policy("staff", "role", "roles", `[{"id":"staff"}]`) +
		permit("doc view", "scope", "admins", "resources", `["doc"]`, "scopes", `["view"]`) + s.policies + `]` + s.server + `}}]}`)
}

func policy(name, kind string, config ...string) string {
	settings := map[string]string{}
	for pair := range slices.Chunk(config, 2) {
		settings[pair[0]] = pair[1]
	}
	text, _ := json.Marshal(map[string]any{"name": name, "type": kind, "config": settings})
	return "," + string(text)
}

func permit(name, kind, applies string, config ...string) string {
	return policy(name, kind, append(config, "applyPolicies", `["`+strings.ReplaceAll(applies, " ", `","`)+`"]`)...)
}

func negative(policy string) string { return `,{"logic":"NEGATIVE",` + policy[2:] }

func mapper(kind, claim, setting, value string) string {
	return fmt.Sprintf(`,"protocolMappers":[{"name":"m","protocol":"openid-connect","protocolMapper":%q,
	"config":{"access.token.claim":"true","claim.name":%q,%q:%q}}]`, kind, claim, setting, value)
}

// cases builds two realms for each case: or picks the text where the rule must fire, or that of the near miss.
func cases() map[string][]func(or func(fires, misses string) string) sketch {
	type or = func(fires, misses string) string
	used := func(kind string, config ...string) string {
		return policy("p", kind, config...) + permit("uses p", "resource", "p", "resources", `["doc"]`)
	}
	const permissive, wiki = `,"policyEnforcementMode":"PERMISSIVE"`, `,{"name":"wiki","type":"page","scopes":["read","purge"]}`
	onWiki := func(applies string) string {
		return permit("on wiki "+applies, "resource", applies, "resources", `["wiki"]`)
	}
	groups := func(fullPath, rule string) sketch {
		return sketch{client: mapper(eval.GroupMapper, "groups", "full.path", fullPath), policies: used("group", "groupsClaim", "groups", "groups", rule)}
	}
	return map[string][]func(or) sketch{
		"role-not-in-token": {
			func(or or) sketch { return sketch{client: `,"defaultClientScopes":["` + or("profile", "roles") + `"]`} },
			func(or or) sketch {
				return sketch{client: `,"fullScopeAllowed":false`, realm: `,"scopeMappings":[{"client":"app","roles":["` + or("staff", "admin") + `"]}]`}
			},
			func(or or) sketch {
				return sketch{client: `,"attributes":{"` + export.LightweightTokens + `":"` + or("true", "false") + `"}`}
			},
			func(or or) sketch {
				return sketch{client: `,"fullScopeAllowed":false`, realm: `,"scopeMappings":[{"client":"app","roles":["admin"]}]`,
					policies: used("role", "roles", `[{"id":"staff"}]`, "fetchRoles", or("false", "true"))}
			},
		},
		"scope-unconfirmed": {
			func(or or) sketch {
				return sketch{resources: `,{"name":"album","ownerManagedAccess":` + or("true", "false") + `}`}
			},
			func(or or) sketch { return sketch{resources: `,{"name":"album","owner":"` + or("bob", "app") + `"}`} },
			func(or or) sketch {
				return sketch{resources: `,{"name":"` + or("album", "album:1") + `","owner":"bob"}`}
			},
		},
		"wrapped-time-range": {
			func(or or) sketch { return sketch{policies: used("time", "hour", "22", "hourEnd", or("8", "23"))} },
			func(or or) sketch { return sketch{policies: used("time", "month", "2", "dayMonth", or("30", "29"))} },
		},
		"object-permission-vetoed": {func(or or) sketch {
			return sketch{
				resources: `,{"name":"note:1","type":"note","scopes":["edit"],"ownerManagedAccess":true,"attributes":{"umaauthz.owner":["uid-10"]}}`,
				policies:  permit("all notes", "resource", "admins", "defaultResourceType", "note"), server: `,"decisionStrategy":"` + or("UNANIMOUS", "AFFIRMATIVE") + `"`,
			}
		}},
		"shared-resource": {func(or or) sketch {
			return sketch{resources: `,{"name":"album:1","ownerManagedAccess":` + or("true", "false") + `}`}
		}},
		"enforcement-disabled": {func(or or) sketch {
			return sketch{server: `,"policyEnforcementMode":"` + or("DISABLED", "ENFORCING") + `"`}
		}},
		"missing-reference": {func(or or) sketch { return sketch{policies: permit("a", "aggregate", or("nope", "staff"))} }},
		"cycle": {func(or or) sketch {
			return sketch{policies: permit("a", "aggregate", "b") + permit("b", "aggregate", or("a", "staff"))}
		}},
		"bad-value": {func(or or) sketch {
			return sketch{server: `,"decisionStrategy":"` + or("CONSENSUS", "AFFIRMATIVE") + `"`}
		}},
		"unknown-policy-type": {func(or or) sketch { return sketch{policies: policy("p", or("Role", "role"))} }},
		"import-refused": {
			func(or or) sketch { return sketch{policies: policy("p", or("js", "script-a.js"))} },
			func(or or) sketch {
				return sketch{policies: permit("a", "aggregate", "staff") + permit("b", "aggregate", or("a", "staff")) + permit("c", "aggregate", "a b")}
			},
		},
		"dropped-reference": {
			func(or or) sketch {
				return sketch{policies: used("role", "roles", `[{"id":"`+or("nope", "staff")+`"}]`)}
			},
			func(or or) sketch {
				return sketch{policies: used("group", "groups", `[{"path":"`+or("/nope", "/hr")+`"}]`)}
			},
		},
		"policy-throws": {
			func(or or) sketch {
				return sketch{policies: used("regex", "targetClaim", or("azp.x", "nope.x"), "pattern", "a")}
			},
			func(or or) sketch { return sketch{policies: used("time", "hour", or("noon", "12"))} },
		},
		"negative-permission": {func(or or) sketch {
			return sketch{policies: negative(permit("n", or("resource", "aggregate"), "staff", "resources", or(`["doc"]`, `[]`)))}
		}},
		"user-id-substring": {func(or or) sketch {
			return sketch{users: `,{"username":"cy","enabled":true,"id":"` + or("uid-1", "uid-2") + `"}`, policies: used("user", "users", `["ann"]`)}
		}},
		"service-account-unmatched": {func(or or) sketch {
			return sketch{policies: used("user", "users", `["`+or("service-account-app", "bob")+`"]`)}
		}},
		"group-name-clash": {
			func(or or) sketch { return groups(or("false", "true"), `[{"path":"/ops"}]`) },
			func(or or) sketch { return groups("false", `[{"path":"`+or("/ops", "/hr")+`"}]`) },
		},
		"group-children-unseen": {
			func(or or) sketch { return groups("false", `[{"path":"`+or("/eng", "/hr")+`","extendChildren":true}]`) },
		},
		"scope-not-in-token": {func(or or) sketch {
			return sketch{policies: used("client-scope", "clientScopes", `[{"id":"`+or("roles", "email")+`"}]`)}
		}},
		"scope-needs-role": {func(or or) sketch {
			return sketch{realm: `,"scopeMappings":[{"clientScope":"` + or("email", "phone") + `","roles":["staff"]}]`,
				policies: used("client-scope", "clientScopes", `[{"id":"email"}]`)}
		}},
		"regex-first-element": {func(or or) sketch {
			return sketch{client: mapper(eval.AttributeMapper, "team", "multivalued", or("true", "false")), policies: used("regex", "targetClaim", "team", "pattern", "a")}
		}},
		"default-role-missing": {func(or or) sketch {
			return sketch{realm: `,"defaultRoles":["` + or("admin", "staff") + `"]`}
		}},
		"permissive-mode": {func(or or) sketch { return sketch{server: or(permissive, "")} }},
		"permissive-other-scope": {func(or or) sketch {
			return sketch{server: permissive, resources: wiki, policies: permit("w", "scope", "admins", "resources", or(`["wiki"]`, `[]`), "scopes", `["purge"]`)}
		}},
		"permissive-batch": {func(or or) sketch {
			return sketch{server: permissive, resources: wiki, policies: permit("w", "scope", "admins", "resources", or(`[]`, `["wiki"]`), "scopes", `["purge"]`)}
		}},
		"type-wildcard": {func(or or) sketch {
			return sketch{resources: `,{"name":"x","type":"a_b","scopes":["view"]}`, policies: permit("t", "resource", "admins", "defaultResourceType", or("axb", "a_b"))}
		}},
		"type-permission-cancelled": {func(or or) sketch {
			return sketch{resources: wiki, policies: onWiki("staff") + permit("t", "resource", or("admins", "staff"), "defaultResourceType", "page")}
		}},
		"scopeless-needs-all": {func(or or) sketch {
			return sketch{server: `,"decisionStrategy":"AFFIRMATIVE"`, resources: or(`,{"name":"wiki"}`, wiki), policies: onWiki("staff") + onWiki("admins")}
		}},
		"permission-without-policies": {func(or or) sketch {
			return sketch{policies: policy("e", "resource", "resources", `["doc"]`, "applyPolicies", or(`[]`, `["admins"]`))}
		}},
		"resource-two-owners":       {func(or or) sketch { return sketch{resources: `,{"name":"` + or("doc", "diary") + `","owner":"ann"}`} }},
		"fallback-unknown-resource": {func(or or) sketch { return sketch{fallback: fallback.Rules{or("docs", "doc"): {Role: "admin"}}} }},
		"fallback-unknown-role":     {func(or or) sketch { return sketch{fallback: fallback.Rules{"doc": {Role: or("root", "admin")}}} }},
		"fallback-wider": {
			func(or or) sketch {
				return sketch{resources: wiki, fallback: fallback.Rules{"wiki": {Role: "admin"}},
					policies: permit("w", "scope", "admins", "resources", `["wiki"]`, "scopes", or(`["read"]`, `["read","purge"]`))}
			},
			func(or or) sketch {
				return sketch{fallback: fallback.Rules{"doc": {Role: "admin"}}, policies: negative(used("user", "users", `["`+or("ann", "bob")+`"]`))}
			},
		},
		"name-refused": {
			func(or or) sketch {
				return sketch{resources: `,{"name":"x","scopes":["` + or("kb.query", "kb_query") + `"]}`}
			},
			func(or or) sketch { return sketch{resources: `,{"name":"` + or("a#b", "a:B") + `"}`} },
		},
		"held-by-everybody": {
			func(or or) sketch {
				return sketch{resources: wiki, policies: policy("c", "client", "clients", `["app"]`) + onWiki(or("c", "admins"))}
			},
			func(or or) sketch {
				return sketch{resources: wiki, policies: policy("u", "user", "users", or(`["ann","bob"]`, `["ann"]`)) + onWiki("u")}
			},
		},
		"held-by-nobody": {
			func(or or) sketch { return sketch{resources: wiki, policies: or("", onWiki("admins"))} },
			func(or or) sketch { return sketch{resources: wiki, policies: onWiki(or("staff", "admins"))} },
		},
	}
}

func TestEachRuleFiresAndSparesANearMiss(t *testing.T) {
	lint := func(s sketch) *Report { return Lint(compile(t, s.json()), Options{Fallback: s.fallback}) }
	if r := lint(sketch{}); len(r.Findings)+len(r.NotChecked) > 0 {
		t.Fatalf("the plain realm gives %+v", r)
	}
	manual := string(read(t, filepath.Join(testenv.Root(), "docs/lint.md")))
	for _, id := range rules() {
		if len(cases()[id]) == 0 || !strings.Contains(manual, eval.Quote(id)) {
			t.Errorf("%s lacks a case, or its row in the manual", id)
		}
		for i, build := range cases()[id] {
			fired := lint(build(func(fires, _ string) string { return fires }))
			if !slices.Contains(ids(fired), id) {
				t.Errorf("%s %d did not fire: %v", id, i, ids(fired))
			}
			for _, f := range fired.Findings {
				if !slices.Contains(rules(), f.ID) || f.Place == "" || f.Message == "" || f.Fix == "" {
					t.Errorf("%s %d: incomplete finding %+v", id, i, f)
				}
			}
			if missed := lint(build(func(_, misses string) string { return misses })); slices.Contains(ids(missed), id) {
				t.Errorf("%s %d fired on its near miss: %+v", id, i, missed.Findings)
			}
		}
	}
}

func TestATrapInAnUnusedPolicyIsNotInPlay(t *testing.T) {
	s := sketch{policies: policy("p", "regex", "targetClaim", "azp.x", "pattern", "a") + policy("u", "user", "users", `["service-account-app"]`)}
	if r := Lint(compile(t, s.json()), Options{}); len(r.Findings) > 0 {
		t.Errorf("got %+v", r.Findings)
	}
}

func TestSaysWhatItCouldNotCheck(t *testing.T) {
	realms := filepath.Join(testenv.Root(), "testdata/keycloak/realms")
	for want, text := range map[string][]byte{
		"the file has no users":                read(t, filepath.Join(realms, "01.partial-export.json")),
		"authorization settings hold no roles": read(t, filepath.Join(realms, "01.authz-settings.json")),
		"is a script":                          sketch{policies: policy("p", "script-a.js") + permit("q", "resource", "p", "resources", `["doc"]`)}.json(),
	} {
		r := Lint(compile(t, text), Options{})
		if !strings.Contains(fmt.Sprint(r.NotChecked), want) || strings.Contains(fmt.Sprint(r.Findings), "of the realm's users") {
			t.Errorf("want %q and no claim about users, got %+v", want, r)
		}
	}
}

func TestTheFixForCAIPEsRealmWorks(t *testing.T) {
	text := read(t, testenv.Shared(t, "caipe/realm-config.example.json"))
	before := Lint(compile(t, text), Options{Names: names.Contract})
	first := before.Findings[0]
	where, mapper, _ := strings.Cut(first.Fix, ": ")
	if first.ID != "role-not-in-token" || !strings.Contains(first.Message, "realm_access") || !strings.HasSuffix(where, "client scope `roles`") {
		t.Fatalf("the first finding is %+v", first)
	}
	var realm map[string]any
	must(t, json.Unmarshal(text, &realm))
	for _, item := range realm["clientScopes"].([]any) {
		if scope := item.(map[string]any); scope["name"] == "roles" {
			scope["protocolMappers"] = append(scope["protocolMappers"].([]any), json.RawMessage(mapper))
		}
	}
	text, err := json.Marshal(realm)
	must(t, err)
	m := compile(t, text)
	if after := Lint(m, Options{}); after.Count(Error) > 0 || !slices.Equal(after.Findings, before.Findings[1:]) {
		t.Errorf("the fix should take away the first finding and no other:\nbefore %+v\n after %+v", before.Findings, after.Findings)
	}
	for _, c := range testenv.CAIPECases(t) {
		subject, err := m.User(c.Persona)
		must(t, err)
		if got := m.Evaluate(subject).Verdict(names.Pair{Resource: c.Resource, Scope: c.Scope}); (got == eval.Allow) != c.Allowed {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

// BenchmarkLint has 500 pairs. Half are held by nobody, and so are tried on every user.
func BenchmarkLint(b *testing.B) {
	for _, users := range []int{1000, 10000} {
		var s sketch
		var all strings.Builder
		for i := range users {
			fmt.Fprintf(&all, `,{"username":"u%d","enabled":true,"groups":["/hr"]}`, i)
		}
		s.users = all.String()
		for i := range 100 {
			name := fmt.Sprint("r", i)
			s.resources += `,{"name":"` + name + `","scopes":["a","b","c","d","e"]}`
			s.policies += permit(name, "resource", []string{"admins", "staff"}[i%2], "resources", `["`+name+`"]`)
		}
		m := compile(b, s.json())
		b.Run(fmt.Sprint(users, " users"), func(b *testing.B) {
			for b.Loop() {
				Lint(m, Options{})
			}
		})
	}
}
