package roletable

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/backendtest"
)

const sample = `{"comment": "ignored", "roles": {
  "viewer": {"permissions": ["tasks:read"], "own": ["notes#write"], "permission": ["typo:read"]},
  "editor": {"inherits": "viewer", "permissions": ["tasks:write", "agent:*"]},
  "runner": {"permissions": ["agent:*#run"], "own": ["files:*"]},
  "lead":   {"inherits": ["editor", "runner"]},
  "root":   {"permissions": ["*"]},
  "guest":  null}}`

func parse(tb testing.TB, text string, opts Options) *Table {
	tb.Helper()
	table, err := Parse([]byte(text), opts)
	if err != nil {
		tb.Fatal(err)
	}
	return table
}

func holder(roles ...any) map[string]any {
	return map[string]any{"sub": "u1", "realm_access": map[string]any{"roles": roles}}
}

func query(pair string, owner any, roles ...any) umaauthz.Query {
	resource, scope, _ := strings.Cut(pair, "#")
	return umaauthz.Query{Claims: holder(roles...), Subject: "u1", Resource: resource, Scope: scope, Attributes: map[string]any{AttributeOwner: owner}}
}

func TestDecide(t *testing.T) {
	table := parse(t, sample, Options{})
	nameless, numbered := query("notes#write", "", "viewer"), query("notes#write", json.Number("7"), "viewer")
	nameless.Subject, numbered.Subject = "", "7"
	for i, c := range []struct {
		q      umaauthz.Query
		denial string
	}{
		{query("tasks#read", nil, "lead"), ""},
		{query("tasks#write", nil, "stranger", nil, "editor"), ""},
		{query("tasks#write", nil, "viewer", "Editor", "guest"), `realm_access.roles grants it; the role "editor" would`},
		{query("agent#stop", nil, "editor"), ""},
		{query("agent:a1#stop", nil, "lead"), `"root"`},
		{query("Agent:default/my-agent#tool.execute", nil, "root"), ""},
		{query("agent:a:b#run", nil, "runner"), ""},
		{query("agent:#run", nil, "runner"), `"root"`},
		{query("agent#run", nil, "runner"), `"editor"`},
		{query("typo#read", nil, "viewer"), `"root"`},
		{query("tasks#*", nil, "lead"), `"root"`},
		{query("*#read", nil, "lead"), `"root"`},
		{query("notes#write", "u1", "lead"), ""},
		{query("notes#write", "u1", "runner"), `"viewer" would where owner_id is the caller`},
		{query("notes#write", "u2", "lead"), "is not their subject"},
		{query("notes#write", []any{"u1"}, "lead"), "is not their subject"},
		{query("notes#write", nil, "lead"), "no attribute owner_id"},
		{nameless, "is not their subject"},
		{numbered, ""},
	} {
		got, err := table.Decide(t.Context(), c.q)
		if err != nil || got.Allowed != (c.denial == "") || !strings.Contains(got.Detail, c.denial) {
			t.Errorf("case %d: got %+v, %v; want the denial %q", i, got, err, c.denial)
		}
		if allocs := testing.AllocsPerRun(10, func() { _, _ = table.Decide(t.Context(), c.q) }); allocs > 0 {
			t.Errorf("case %d allocates %v times", i, allocs)
		}
	}
}

func TestNamedClaim(t *testing.T) {
	for claim, caller := range map[string]map[string]any{
		"role": {"role": "viewer"}, "app.roles": {"app": map[string]any{"roles": []any{"viewer"}}},
		"https://example.com/roles": {"https://example.com/roles": []any{"viewer"}},
	} {
		table, q := parse(t, sample, Options{Claim: claim}), query("tasks#read", nil, "viewer")
		if got, _ := table.Decide(t.Context(), q); got.Allowed || !strings.Contains(got.Detail, claim) {
			t.Errorf("%s: the realm's roles gave %+v", claim, got)
		}
		q.Claims = caller
		if got, _ := table.Decide(t.Context(), q); !got.Allowed {
			t.Errorf("%s: %+v", claim, got)
		}
	}
}

func TestPermissions(t *testing.T) {
	table := parse(t, sample, Options{})
	for want, q := range map[string]umaauthz.Query{
		"[tasks#read] false":                        query("", nil, "viewer"),
		"[notes#write tasks#read] false":            query("", "u1", "viewer"),
		"[tasks#read tasks#write] true":             query("", nil, "editor"),
		"[notes#write tasks#read tasks#write] true": query("", nil, "root"),
		"[] false": query("", "u1"),
	} {
		pairs, truncated, err := table.Permissions(t.Context(), q)
		slices.SortFunc(pairs, func(a, b umaauthz.Pair) int { return strings.Compare(a.String(), b.String()) })
		if got := fmt.Sprint(pairs, truncated); got != want || err != nil {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
}

func TestLoadErrors(t *testing.T) {
	for text, want := range map[string]string{
		"role: {a: {}}":                 "roles",
		"roles:":                        "no roles",
		"roles: {}":                     "no roles",
		"roles: [a]":                    "line 1",
		"roles:\n a: [x:y]":             "line 2: the role \"a\" must be a map",
		"roles:\n a: {}\n a: {}":        "line 3",
		"roles:\n \"\": {}":             "line 2",
		"roles:\n a:\n  inherits: b":    `line 3: the role "a" inherits "b", which is not`,
		"roles:\n a: {inherits: a}":     "line 2: the roles inherit in a cycle: a > a",
		"roles:\n a:\n  own:\n  - x":    `line 4: the permission "x" must be`,
		"roles:\n a:\n  own: [x*:y]":    "line 3",
		"roles:\n a:\n  own: x:y, z:y":  "line 3",
		"roles:\n a:\n  own:\n  - x: y": "line 4",
		"roles:\n a:\n  own: ['x :y']":  "can never be asked about",
		"roles:\n c: {inherits: a}\n a: {inherits: b}\n b: {inherits: [a]}": "line 4: the roles inherit in a cycle: a > b > a",
	} {
		if _, err := Parse([]byte(text), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

// ladder has two roles on each level, and each inherits both of the level below.
func ladder(levels int) string {
	var text strings.Builder
	text.WriteString("roles:\n a0: {permissions: [a0:x]}\n b0: {permissions: [b0:x]}\n")
	for i := 1; i < levels; i++ {
		for _, side := range "ab" {
			fmt.Fprintf(&text, " %c%d: {inherits: [a%d, b%[3]d], permissions: [%[1]c%[2]d:x]}\n", side, i, i-1)
		}
	}
	return text.String()
}

func TestDeepDiamondsStayLinear(t *testing.T) {
	table := parse(t, ladder(3000), Options{})
	for name, line := range table.lineages {
		if len(line) > 2 {
			t.Fatalf("%s takes %d spans", name, len(line))
		}
	}
	for pair, want := range map[string]bool{"a0#x": true, "b0#x": true, "a2000#x": false, "b2001#x": false} {
		if got, _ := table.Decide(t.Context(), query(pair, nil, "b2000")); got.Allowed != want {
			t.Errorf("%s: %+v", pair, got)
		}
	}
}

func TestRandomTablesAgreeWithAPlainWalk(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	patterns := []string{"a:x", "a:y", "a:*", "b:x", "a:1#x", "a:*#y", "a:1:*#x", "*:z", "b:*#*", "c:x", "c:y"}
	for range 100 {
		const size = 12
		roles, held := map[string]any{}, make([][]string, size)
		name := func(i int) string { return fmt.Sprint("r", i*7%size) } // The file's order is not that of inheritance.
		for i := range size {
			own, parents := patterns[random.IntN(len(patterns))], []string{}
			held[i] = []string{own}
			for range min(i, random.IntN(3)) {
				parent := random.IntN(i)
				parents, held[i] = append(parents, name(parent)), append(held[i], held[parent]...)
			}
			roles[name(i)] = map[string]any{"inherits": parents, "permissions": []string{own}}
		}
		text, _ := json.Marshal(map[string]any{"roles": roles})
		table := parse(t, string(text), Options{})
		for i := range size {
			for _, resource := range []string{"a", "a:", "a:1", "a:1:2", "b", "b:1", "c"} {
				for _, scope := range []string{"x", "y", "z"} {
					got, _ := table.Decide(t.Context(), query(resource+"#"+scope, nil, name(i)))
					if got.Allowed != names.AnyMatches(held[i], resource, scope) {
						t.Fatalf("%s on %s#%s: %+v in %s", name(i), resource, scope, got, text)
					}
				}
			}
		}
	}
}

func TestConformance(t *testing.T) {
	path := filepath.Join(t.TempDir(), "roles.json")
	if err := os.WriteFile(path, []byte("\ufeff"+strings.ReplaceAll(sample, "\n", "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	configOf := func(file string) (umaauthz.Config, error) {
		return umaauthz.ConfigFromLookup(func(name string) string {
			return map[string]string{"AUTHZ_PROVIDER": "roles", "RBAC_ROLES_FILE": file, "RBAC_ROLES_CLAIM": "groups"}[name]
		})
	}
	cfg, err := configOf(path)
	if err != nil {
		t.Fatal(err)
	}
	backendtest.Run(t, backendtest.Subject{
		Config: cfg, Caller: umaauthz.Request{Claims: map[string]any{"sub": "u1", "groups": []any{"viewer"}}},
		Allowed: []umaauthz.Pair{{Resource: "tasks", Scope: "read"}}, Denied: []umaauthz.Pair{{Resource: "tasks", Scope: "write"}},
		NoOutage: true,
		Misconfigure: func(_ testing.TB, cfg *umaauthz.Config) (err error) {
			*cfg, err = configOf(path + ".missing")
			return err
		},
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(ladder(3)))
	f.Fuzz(func(t *testing.T, content []byte) {
		table, err := Parse(content, Options{})
		if err != nil {
			return
		}
		if pairs, truncated, _ := table.Permissions(t.Context(), query("", "u1", "", nil)); len(pairs) > 0 || truncated {
			t.Errorf("a caller without a role gets %v, truncated: %v", pairs, truncated)
		}
	})
}
