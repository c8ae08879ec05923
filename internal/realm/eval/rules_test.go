package eval_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

const (
	allow   = eval.Allow
	deny    = eval.Deny
	unknown = eval.Unknown
)

func policy(name, kind string, config object) object {
	return object{"name": name, "type": kind, "config": config}
}

func combine(name, kind, strategy string, parts ...string) object {
	p := policy(name, kind, object{"applyPolicies": asJSON(parts)})
	if p["decisionStrategy"] = strategy; kind == "resource" {
		p["config"].(object)["resources"] = `["doc"]`
	}
	return p
}

func negative(p object) object {
	p["logic"] = "NEGATIVE"
	return p
}

func needsRole(name string) object {
	return policy(name, "role", object{"roles": asJSON([]object{{"id": name}})})
}

func matches(claim, pattern string) object {
	return policy("p", "regex", object{"targetClaim": claim, "pattern": pattern})
}

// small is a realm in which ann holds the role staff, and the policies guard doc#view.
func small(mappers []object, policies ...object) string {
	return asJSON(object{
		"realm": "small", "enabled": true, "groups": []object{{"name": "eng"}, {"name": "a/b"}},
		"roles": object{"realm": []object{{"name": "x/y"}, {"name": "staff"}, {"name": "guest"}, {"name": "admin", "composites": object{"realm": []string{"guest"}}}}},
		"users": []object{
			{"username": "ann", "enabled": true, "realmRoles": []string{"staff"}},
			{"username": "off", "realmRoles": []string{"staff"}},
		},
		"clients": []object{{
			"clientId": "app", "authorizationServicesEnabled": true, "protocolMappers": mappers,
			"authorizationSettings": object{
				"resources": []object{{"name": "doc", "scopes": refs([]string{"view"})}, {"name": "diary", "owner": "ann"}}, "policies": policies,
			},
		}},
	})
}

// guarded is small with a permission that applies the policy "p".
func guarded(mappers []object, policies ...object) string {
	return small(mappers, append(policies, combine("guard", "resource", "UNANIMOUS", "p"))...)
}

func explain(t *testing.T, realm string) *eval.Explanation {
	t.Helper()
	model := compile(t, realm, eval.Options{Now: func() time.Time { return time.Date(2030, 6, 15, 9, 30, 0, 5, time.FixedZone("", 7200)) }})
	return model.Evaluate(user(t, model, "Ann")).Explain(pair("doc#view"))
}

func TestVerdictsAndCauses(t *testing.T) {
	mapper := func(kind string, config object) []object {
		return []object{{"name": "m", "protocol": "openid-connect", "protocolMapper": kind, "config": config}}
	}
	script := mapper("script-x.js", object{"claim.name": "tier", "access.token.claim": true})
	beside := func(strategy string, sibling, other object) []object {
		other["name"] = "other"
		return []object{sibling, other, combine("p", "aggregate", strategy, sibling["name"].(string), "other")}
	}
	js := func() object { return policy("p", "js", object{"code": "if (ok) $evaluation.grant()"}) }
	at := func(config object) string { return guarded(nil, policy("p", "time", config)) }
	for name, c := range map[string]struct {
		realm string
		want  eval.Verdict
		cause string
	}{
		"script":                      {guarded(nil, js()), unknown, "is a script"},
		"negative script":             {guarded(nil, negative(js())), unknown, "is a script"},
		"unknown type":                {guarded(nil, policy("p", "drools", nil)), unknown, "`drools`"},
		"script spoils a pass":        {guarded(nil, beside("AFFIRMATIVE", needsRole("staff"), js())...), unknown, "if it throws"},
		"script cannot undo a veto":   {guarded(nil, beside("UNANIMOUS", needsRole("admin"), js())...), deny, "`guard`"},
		"unused script":               {small(nil, js(), needsRole("staff"), combine("g", "resource", "", "staff")), allow, "`g`"},
		"lookahead":                   {guarded(nil, matches("azp", "(?=a).*")), unknown, "cannot run"},
		"bad pattern, missing claim":  {guarded(nil, negative(matches("absent", "("))), allow, ""},
		"dots into text":              {guarded(nil, beside("AFFIRMATIVE", needsRole("staff"), matches("azp.x", ".*"))...), deny, "500"},
		"script mapper's claim":       {guarded(script, matches("tier", "gold")), unknown, "mapper `m`"},
		"script mapper, other claim":  {guarded(script, matches("azp", "app")), allow, ""},
		"unknown that cannot matter":  {guarded(script, beside("AFFIRMATIVE", needsRole("staff"), matches("tier", "gold"))...), allow, ""},
		"mapper that may do anything": {guarded(mapper("custom", nil), beside("UNANIMOUS", needsRole("staff"), needsRole("staff"))...), unknown, "`custom`"},
		"mapper for other tokens":     {guarded(mapper("custom", object{"access.token.claim": "false"}), matches("azp", "app")), allow, ""},
		"slash in a group's name":     {guarded(nil, policy("p", "group", object{"groups": `[{"path":"/a/b"}]`})), deny, "`guard`"},
		"slash in a role's name":      {guarded(nil, policy("p", "role", object{"roles": `[{"id":"x/y","required":true},{"id":"staff"}]`})), deny, "`guard`"},
		"claim made at login":         {guarded(nil, matches("iss", ".*")), unknown, "at login"},
		"id left to the server":       {guarded(nil, matches("sub", ".*")), unknown, "user's id"},
		"hour in the clock's zone":    {at(object{"hour": "9", "minute": "0", "minuteEnd": "30"}), allow, ""},
		"hour past":                   {at(object{"hour": "7", "hourEnd": "8"}), deny, ""},
		"limits are inclusive":        {at(object{"nbf": "2030-06-15 09:30:00", "noa": "2030-06-15 09:30:00"}), allow, ""},
		"a day means its start":       {at(object{"noa": "2030-06-15"}), deny, ""},
		"date that Java may take":     {at(object{"nbf": "2030-13-1"}), unknown, "yyyy"},
	} {
		if got := explain(t, c.realm); got.Verdict != c.want || !strings.Contains(got.Cause, c.cause) {
			t.Errorf("%s: %+v, want %v with %q", name, got.Decision, c.want, c.cause)
		}
	}
}

func TestDisabledUserAndOwnedResource(t *testing.T) {
	model := compile(t, small(nil, needsRole("staff"), combine("g", "resource", "", "staff")), eval.Options{})
	if got := model.Evaluate(user(t, model, "off")).Decide(pair("doc#view")); got.Verdict != deny || got.Refusal != eval.TurnedOff {
		t.Errorf("disabled user: %+v", got)
	}
	for name, want := range map[string]eval.Verdict{"ann": deny, "bob": deny, "": unknown} {
		if got := model.Evaluate(model.Bearer(object{"preferred_username": name})).Decide(pair("diary")); got.Verdict != want {
			t.Errorf("ann's resource for %s: %+v", name, got)
		}
	}
}

func TestPatterns(t *testing.T) {
	for want, cases := range map[eval.Verdict][][2]string{
		allow: {{`a|ab`, "ab"}, {`(?i)^A[\w.-]+?\.COM$`, "a-b.com"}, {`(?<x>é){1,2}`, "éé"}, {`\Qa.\E\p{Lu}`, "a.B"}, {`[^\]]}`, "a}"}},
		deny:  {{`a`, "ab"}, {`\w`, "é"}, {``, "a"}},
		unknown: {
			{`a++`, "a"}, {`(a)\1`, "aa"}, {`[a-z&&[^b]]`, "a"}, {`[a&&b]`, "a"}, {`[[:alpha:]]`, "a"}, {`\p{Alpha}`, "a"}, {`\v`, "\v"}, {`\h`, " "},
			{`(?U)a+`, "a"}, {`(?m)^a`, "a"}, {`(?P<x>a)`, "a"}, {`(?<x>a)(?<x>a)`, "aa"}, {`a{`, "a{"}, {`a{,2}`, "a{,2}"}, {`a{01}`, "a"}, {`\101`, "A"},
			{`a)(b`, "ab"}, {`a(?i)*`, "a"}, {`(?i)é`, "É"}, {`(?i)k`, "\u212a"}, {`a.`, "a\r"}, {`a\b.`, "aé"}, {`[^]a]`, "b"},
		},
	} {
		for _, c := range cases {
			model := compile(t, guarded(nil, matches("c", c[0])), eval.Options{})
			if got := model.Evaluate(model.Bearer(object{"c": c[1]})).Decide(pair("doc#view")); got.Verdict != want {
				t.Errorf("%s on %q: %+v, want %v", c[0], c[1], got, want)
			}
		}
	}
}

func TestRemedies(t *testing.T) {
	eng := policy("eng", "group", object{"groups": `[{"path":"/eng"}]`})
	for name, c := range map[string]struct {
		realm string
		want  []string
	}{
		"either": {
			small(nil, needsRole("admin"), eng, combine("g", "resource", "AFFIRMATIVE", "admin", "eng")),
			[]string{"needs realm role `admin`", "needs membership of group `/eng`"},
		},
		"both": {
			small(nil, needsRole("admin"), needsRole("staff"), eng, combine("g", "resource", "UNANIMOUS", "admin", "staff", "eng")),
			[]string{"needs realm role `admin` and membership of group `/eng`"},
		},
		"negative": {small(nil, negative(needsRole("staff")), combine("g", "resource", "", "staff")), []string{"needs to lose realm role `staff`"}},
		// admin includes guest, which is barred.
		"self-defeating": {small(nil, needsRole("admin"), negative(needsRole("guest")), combine("g", "resource", "UNANIMOUS", "admin", "guest")), nil},
		"no permission":  {small(nil), []string{"needs a permission, with a policy, that covers `doc#view`"}},
	} {
		if got := explain(t, c.realm); got.Verdict != deny || !slices.Equal(got.Remedies, c.want) {
			t.Errorf("%s: %v with %q, want %q", name, got.Verdict, got.Remedies, c.want)
		}
	}
}

// ladder has 2^depth routes from "p" to its one leaf.
func ladder(depth int) string {
	policies := []object{needsRole("admin")}
	below := []string{"admin"}
	for i := range depth {
		pair := []string{fmt.Sprint("a", i), fmt.Sprint("b", i)}
		policies = append(policies, combine(pair[0], "aggregate", "UNANIMOUS", below...), combine(pair[1], "aggregate", "AFFIRMATIVE", below...))
		below = pair
	}
	return guarded(nil, append(policies, combine("p", "aggregate", "CONSENSUS", below...))...)
}

func TestDeepNestingIsNotExponential(t *testing.T) {
	got := explain(t, ladder(500))
	if got.Verdict != deny || !slices.Equal(got.Remedies, []string{"needs realm role `admin`"}) || len(asJSON(got)) > 1<<20 {
		t.Errorf("%+v with %q", got.Decision, got.Remedies)
	}
}

func TestProblems(t *testing.T) {
	for want, realm := range map[string]string{
		"cycle, through `p`, `q` and back": guarded(nil, combine("p", "aggregate", "", "q"), combine("q", "aggregate", "", "p")),
		"names the policy `p`":             guarded(nil),
		"names the user `zed`":             guarded(nil, policy("p", "user", object{"users": `["zed"]`})),
		"names the client `gone`":          guarded(nil, policy("p", "role", object{"roles": `[{"id":"gone/x"}]`})),
		"names the client scope `gone`":    guarded(nil, policy("p", "client-scope", object{"clientScopes": `[{"id":"gone"}]`})),
		"names the resource `gone`":        small(nil, policy("g", "resource", object{"resources": `["doc","gone"]`})),
		"not the JSON list":                guarded(nil, policy("p", "role", object{"roles": "admin"})),
		"decisionStrategy `MOST`":          guarded(nil, combine("p", "aggregate", "MOST")),
		"deeper than the limit":            ladder(eval.MaxNesting + 1),
	} {
		file, err := export.Parse([]byte(realm), "", nil)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := eval.Compile(file, eval.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		model := compile(t, realm, eval.Options{Lenient: true})
		if got := model.Evaluate(user(t, model, "ann")).Verdict(pair("doc#view")); got != unknown || len(model.Problems) == 0 {
			t.Errorf("%s: lenient verdict %v, %d problems", want, got, len(model.Problems))
		}
	}
}

func FuzzRealm(f *testing.F) {
	f.Add([]byte(ladder(2)))
	f.Add([]byte(guarded(nil, matches("a.b[0]", `(?i)[a-z]+`))))
	f.Add([]byte(`{"policyEnforcementMode":"PERMISSIVE","resources":[{"name":"a","type":"%","scopes":["b"]}]}`))
	f.Add([]byte(`[{"realm":"master"},{"realm":"r","clients":[{"clientId":"c","authorizationServicesEnabled":"true"}]}]`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		file, err := export.Parse(raw, "", nil)
		if err != nil {
			return
		}
		model, err := eval.Compile(file, eval.Options{Lenient: true})
		if err != nil {
			return
		}
		subjects := []*eval.Subject{model.Bearer(nil), model.Bearer(object{"a": object{"b": []any{1, nil}}})}
		for _, name := range model.Users() {
			subjects = append(subjects, user(t, model, name))
		}
		for _, subject := range subjects {
			evaluation := model.Evaluate(subject)
			for _, p := range model.Pairs() {
				if got := evaluation.Explain(p); got.Verdict != evaluation.Verdict(p) || got.Cause == "" {
					t.Errorf("%s: %+v, but the bulk path says %v", p, got.Decision, evaluation.Verdict(p))
				}
			}
		}
	})
}
