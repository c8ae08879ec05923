package draft

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/mcpcmd/survey"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/realm/export"
)

var options = Options{URL: "https://tools.example.com/mcp", Safe: safetext.Line}

var awkward = []string{
	"search", "Search", "search", "getUser", "a.b", "a_b", "a b", withHash("a.b"), "{name}", "{arguments.x}", "a#b", "a:b", "100%", "${HOME}",
	`", resource: rag}`, "it's", `a\n`, "- a", "null", "123", "ѕearch", "検索", "🔎", " padded ", strings.Repeat("long", 500),
}

var unusable = []string{"", "*", "jira_*", "a\nb: c", "\x1b[2J", "a\u202eb", "a\u200bb", "a\u0085", "\xff", strings.Repeat("a", 9000)}

func tools(list ...string) (offers []survey.Offer) {
	for _, name := range list {
		offers = append(offers, survey.Offer{Kind: rules.Tool, Name: name})
	}
	return offers
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// load holds a draft's two files to what is true of all, and returns the rules.
func load(t *testing.T, d *Draft) *rules.Rules {
	t.Helper()
	rulesFile, resourcesFile, err := d.Files()
	must(t, err)
	if strings.ContainsFunc(rulesFile+resourcesFile, func(r rune) bool { return r > '~' || r < ' ' && r != '\n' }) {
		t.Errorf("the files are not plain ASCII: %q", rulesFile)
	}
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "mcp.yaml"), []byte(rulesFile), 0o600))
	must(t, os.WriteFile(filepath.Join(folder, "realm.yaml"), []byte(resourcesFile), 0o600))
	realm, err := export.Read(filepath.Join(folder, "realm.yaml"), "", nil)
	must(t, err)
	server, pairs, folded := realm.Clients[0].AuthorizationSettings, matrix.Pairs{}, map[string]bool{}
	for _, resource := range server.Resources {
		pairs[resource.Name], folded[strings.ToLower(resource.Name)] = []string{resource.Scopes[0].Name}, true
	}
	if len(folded) != len(d.Rows) || len(server.Policies) > 0 {
		t.Errorf("want a resource for each row, and no policy:\n%s", resourcesFile)
	}
	root, err := yamlfile.Read(filepath.Join(folder, "mcp.yaml"), matrix.MaxFileSize)
	must(t, err)
	if count, problems := rules.Lint(root, names.Contract, pairs); count != len(d.Rows) || len(problems) > 0 {
		t.Errorf("lint found %d rows and %v in:\n%s", count, problems, rulesFile)
	}
	loaded, err := rules.Parse([]byte(rulesFile))
	must(t, err)
	return loaded
}

func pairOf(r *rules.Rules, kind rules.Kind, name string) string {
	pair, err := r.ToUse(kind, name, nil)
	if err != nil {
		return "denied"
	}
	return pair.Resource + "#" + pair.Scope
}

func TestEachUsableNameGetsAPairOfItsOwn(t *testing.T) {
	d := New(tools(slices.Concat(awkward, unusable)...), options)
	loaded, owners := load(t, d), map[string]string{}
	for _, name := range awkward {
		pair := pairOf(loaded, rules.Tool, name)
		if owner, taken := owners[pair]; pair == "denied" || taken && owner != name {
			t.Errorf("%.40q got %s, and so did %.40q", name, pair, owner)
		}
		owners[pair] = name
	}
	if owners["tool:getUser#invoke"] != "getUser" || owners["tool:a_b#invoke"] != "a_b" {
		t.Errorf("plain names are not kept: %v", d.Rows)
	}
	for _, name := range append(slices.Clone(unusable), "jira_delete", "other") {
		if pair := pairOf(loaded, rules.Tool, name); pair != "denied" {
			t.Errorf("%.40q got %s", name, pair)
		}
	}
	if len(d.LeftOut) != len(unusable) {
		t.Errorf("left out: %q", d.LeftOut)
	}
}

func TestANameThatImitatesAHashIsNotGivenAnothersPair(t *testing.T) {
	first := withHash("a.b")
	if ids := idsOf([]string{"a.b", first, withHash(first)}); !slices.Equal(ids, []string{first, "", ""}) {
		t.Errorf("got %q", ids)
	}
}

func TestPromptsResourcesAndTemplates(t *testing.T) {
	offers := []survey.Offer{{Kind: rules.Prompt, Name: "search"}, {Kind: rules.Tool, Name: "search"}}
	for _, uri := range []string{"file:///logs/secret", "file:///a/../b", "file:///*"} {
		offers = append(offers, survey.Offer{Kind: rules.Resource, Name: uri})
	}
	for _, template := range []string{"file:///logs/{day}", "file:///logs/{day}/{part}", "db://t{/path*}", "{+uri}", "web://x?q={q}"} {
		offers = append(offers, survey.Offer{Kind: rules.Resource, Name: template, Template: true})
	}
	d := New(offers, Options{URL: options.URL, Prefix: "jira", Safe: options.Safe})
	loaded := load(t, d)
	for _, c := range []struct {
		kind       rules.Kind
		name, want string
	}{
		{rules.Tool, "search", "jira_tool:search#invoke"},
		{rules.Prompt, "search", "jira_prompt:search#get"},
		{rules.Resource, "file:///logs/secret", "jira_resource:file_logs_secret-"},
		{rules.Resource, "file:///logs/monday", "jira_resource:file_logs-"},
		{rules.Resource, "db://t/1/2", "jira_resource:db_t-"},
		{rules.Resource, "file:///etc/passwd", "denied"},
		{rules.Resource, "web://x?q=1", "denied"},
	} {
		if got := pairOf(loaded, c.kind, c.name); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s got %s, want %s", c.name, got, c.want)
		}
	}
	if len(d.Rows) != 5 || len(d.LeftOut) != 4 {
		t.Errorf("got %+v", d)
	}
}

func TestTemplatesThatEndDifferentlyGetPairsOfTheirOwn(t *testing.T) {
	var offers []survey.Offer
	for _, template := range []string{"notes://{user}/profile", "notes://{user}/salary", "notes://team/{name}"} {
		offers = append(offers, survey.Offer{Kind: rules.Resource, Name: template, Template: true})
	}
	loaded, pairs := load(t, New(offers, options)), map[string]bool{"denied": true}
	for _, uri := range []string{"notes://ann/profile", "notes://ann/salary", "notes://team/a", "notes://team/a/salary"} {
		pair := pairOf(loaded, rules.Resource, uri)
		if pairs[pair] {
			t.Errorf("%s got %s", uri, pair)
		}
		pairs[pair] = true
	}
}

func TestRulesThatWouldNotLoadAreNotReturned(t *testing.T) {
	var offers []survey.Offer
	for i := range 1001 {
		offers = append(offers, survey.Offer{Kind: rules.Resource, Name: fmt.Sprintf("db://t%d/{id}", i), Template: true})
	}
	if _, _, err := New(offers, options).Files(); err == nil || !strings.Contains(err.Error(), "more than 1000") {
		t.Errorf("got %v", err)
	}
}

func FuzzDraft(f *testing.F) {
	for _, name := range slices.Concat(awkward, unusable) {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		offers := append(tools("search", name), survey.Offer{Kind: rules.Resource, Name: name, Template: true})
		d := New(offers, options)
		loaded := load(t, d)
		for _, row := range d.Rows {
			if got := pairOf(loaded, rules.Tool, row.Name); row.Kind == "tool" && got != row.Resource+"#invoke" {
				t.Errorf("%q got %s, want %s", row.Name, got, row.Resource)
			}
		}
		if unlisted := name + "-other"; pairOf(loaded, rules.Tool, unlisted) != "denied" {
			t.Errorf("%q is not denied", unlisted)
		}
	})
}
