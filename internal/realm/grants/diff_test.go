package grants

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// variant loads a recorded realm, adds users who resemble its own, and then makes some random edits.
func variant(t *testing.T, n, edits int) *eval.Model {
	t.Helper()
	file, err := export.Read(fmt.Sprintf("../../../testdata/keycloak/realms/%02d.realm.json", n), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	random, own := rand.New(rand.NewPCG(2, uint64(n))), len(file.Users)
	for i := range 60 {
		user := file.Users[random.IntN(own)]
		user.ID, user.Username, user.ServiceAccountClientID = "", fmt.Sprint("extra", i), ""
		if i%4 == 0 {
			user.Groups = file.Users[random.IntN(own)].Groups
		}
		file.Users = append(file.Users, user)
	}
	settings := file.Clients[slices.IndexFunc(file.Clients, func(c export.Client) bool { return c.AuthorizationSettings != nil })].AuthorizationSettings
	random = rand.New(rand.NewPCG(uint64(edits), uint64(n)))
	for i := range edits {
		user, policy := &file.Users[own+random.IntN(60)], &settings.Policies[random.IntN(len(settings.Policies))]
		switch random.IntN(8) {
		case 0:
			user.Username = fmt.Sprint("new", i)
		case 1:
			user.Enabled = !user.Enabled
		case 2:
			user.RealmRoles = file.Users[random.IntN(own)].RealmRoles
		case 3:
			settings.Resources = append(settings.Resources, export.Resource{Name: fmt.Sprint("new", i), Scopes: settings.Scopes[:1]})
		case 4:
			if policy.Type != eval.TypeScope && policy.Type != eval.TypeResource {
				policy.Type = "custom"
			}
		default:
			policy.Logic, policy.DecisionStrategy = "NEGATIVE", eval.Affirmative
		}
	}
	m, err := eval.Compile(file, eval.Options{Now: func() time.Time { return time.Unix(1.9e9, 0).UTC() }})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

type (
	jsonMove    struct{ Pair, From, To string }
	jsonChanges struct {
		Gained, Lost map[string][]string
		Unknown      map[string][]jsonMove
		StillUnknown int
	}
)

// oneByOne compares two models with one evaluation for each user.
func oneByOne(models [2]*eval.Model) jsonChanges {
	want := jsonChanges{Gained: map[string][]string{}, Lost: map[string][]string{}, Unknown: map[string][]jsonMove{}}
	pairs := sortedPairs(slices.Concat(models[0].Pairs(), models[1].Pairs()))
	for _, name := range sorted(slices.Concat(models[0].Users(), models[1].Users())) {
		verdicts := [2]map[names.Pair]eval.Verdict{{}, {}}
		for side, m := range models {
			if m.LookupUser(name) != nil {
				evaluation := m.Evaluate(login(m, name))
				for _, pair := range m.Pairs() {
					verdicts[side][pair] = evaluation.Verdict(pair)
				}
			}
		}
		for _, pair := range pairs {
			switch from, to := verdicts[0][pair], verdicts[1][pair]; {
			case from == eval.Unknown && to == eval.Unknown:
				want.StillUnknown++
			case from == eval.Unknown || to == eval.Unknown:
				want.Unknown[name] = append(want.Unknown[name], jsonMove{pair.String(), from.String(), to.String()})
			case from == eval.Deny && to == eval.Allow:
				want.Gained[name] = append(want.Gained[name], pair.String())
			case from == eval.Allow && to == eval.Deny:
				want.Lost[name] = append(want.Lost[name], pair.String())
			}
		}
	}
	return want
}

func TestDiffIsThatOfEachUserAlone(t *testing.T) {
	var gainers, losers, movers, summed int
	for n := 1; n <= 12; n++ {
		models := [2]*eval.Model{variant(t, n, n%3*4), variant(t, n, 12)}
		diff, err := Compare(t.Context(), models[0], models[1])
		if err != nil {
			t.Fatal(err)
		}
		var raw, text, page strings.Builder
		var got jsonChanges
		if diff.WriteJSON(&raw) != nil || diff.WriteText(&text, nil) != nil || diff.WriteMarkdown(&page) != nil || json.Unmarshal([]byte(raw.String()), &got) != nil {
			t.Fatalf("realm %d: wrote %s", n, &raw)
		}
		want := oneByOne(models)
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("realm %d:\n got %v\nwant %v", n, got, want)
		}
		checkSummary(t, diff.users, Gain, want.Gained)
		checkSummary(t, diff.users, Loss, want.Lost)
		totals := fmt.Sprintf("%d gained, %d lost, %d to or from", items(want.Gained), items(want.Lost), items(want.Unknown))
		if !strings.Contains(text.String(), totals) || !strings.Contains(page.String(), totals) || page.Len() > MaxMarkdown {
			t.Errorf("realm %d: want %q in\n%s\n%s", n, totals, &text, &page)
		}
		gainers, losers, movers = gainers+len(want.Gained), losers+len(want.Lost), movers+len(want.Unknown)
		summed += strings.Count(text.String(), "summed up")
	}
	if min(gainers, losers, movers) < 50 || summed == 0 {
		t.Errorf("%d users gain, %d lose, %d move, and %d lists are summed up: too little was tested", gainers, losers, movers, summed)
	}
}

func items[T any](lists map[string][]T) (n int) {
	for _, list := range lists {
		n += len(list)
	}
	return n
}

// checkSummary checks that a summary says nothing false, and leaves out no change.
func checkSummary(t *testing.T, c *changes, mark Mark, want map[string][]string) {
	t.Helper()
	told := map[[2]string]bool{}
	tell := func(user string, pairs []int) (right int) {
		for _, pair := range pairs {
			if slices.Contains(want[user], c.pairs[pair]) {
				told[[2]string{user, c.pairs[pair]}] = true
				right++
			}
		}
		return right
	}
	for _, s := range c.sections() {
		share := s.share(mark)
		for _, user := range c.namesOf(s.members) {
			if tell(user, share.ofAll) != len(share.ofAll) {
				t.Fatalf("%s %s: not true of %s", s.name, mark, user)
			}
		}
		for _, user := range c.namesOf(share.some) {
			if tell(user, share.ofSome) == 0 || s.name != "" && !share.some.Within(s.members) {
				t.Fatalf("%s %s: %s is not one of them", s.name, mark, user)
			}
		}
	}
	if len(told) != items(want) {
		t.Fatalf("the summary has %d of %d changes marked %s", len(told), items(want), mark)
	}
}

// teams makes a realm in which each of 600 users is in one of 60 groups, and every second one is a
// clerk. Each of 60 resources is open to the policy that opener names for it.
func teams(t *testing.T, prefix string, opener func(i int) string) *eval.Model {
	t.Helper()
	file := export.FromSettings(&export.Settings{ClientID: "api", Policies: []export.Policy{
		{Name: "clerk", Type: eval.TypeRole, Config: export.Config{"roles": `[{"id":"clerk"}]`}},
		{Name: "nobody", Type: eval.TypeRole},
	}})
	file.Name, file.Enabled, file.Lacks = "teams", new(export.Bool(true)), export.Lacks{}
	settings := file.Clients[0].AuthorizationSettings
	for i := range 60 {
		team, resource := fmt.Sprint("team", i), fmt.Sprint(prefix, i)
		file.Groups = append(file.Groups, export.Group{Name: team})
		settings.Resources = append(settings.Resources, export.Resource{Name: resource})
		settings.Policies = append(settings.Policies,
			export.Policy{Name: team, Type: eval.TypeGroup, Config: export.Config{"groups": `[{"path":"/` + team + `"}]`}},
			export.Policy{Name: resource, Type: eval.TypeResource, Resources: []string{resource}, Policies: []string{opener(i)}})
		for j := range 10 {
			file.Users = append(file.Users, export.User{Username: fmt.Sprint("u", i, "-", j), Enabled: true, Groups: []string{"/" + team}, RealmRoles: []string{"clerk"}[:j%2]})
		}
	}
	m, err := eval.Compile(file, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestLongDiffsAreSummedUp(t *testing.T) {
	nobody, clerk, team := func(int) string { return "nobody" }, func(int) string { return "clerk" }, func(i int) string { return fmt.Sprint("team", i) }
	compare := func(before, after *eval.Model) (text, page string) {
		var outs [2]strings.Builder
		diff, err := Compare(t.Context(), before, after)
		if err != nil || diff.WriteText(&outs[0], nil) != nil || diff.WriteMarkdown(&outs[1]) != nil {
			t.Fatal(err)
		}
		return outs[0].String(), outs[1].String()
	}
	want := func(text string, parts ...string) {
		t.Helper()
		for _, part := range parts {
			if !strings.Contains(text, part) {
				t.Errorf("want %q in\n%s", part, text)
			}
		}
	}
	text, page := compare(teams(t, "r", nobody), teams(t, "r", clerk))
	want(text, "realm role `clerk` (300 users)\n  + each gains 60 pairs: `r0`, `r1`, `r10`, `r11`, `r12` and 55 more\n18000 gained")
	want(page, "- `` realm role `clerk` (300 users) ``\n  - `` + each gains 60 pairs")

	text, _ = compare(teams(t, "r", team), teams(t, "r", nobody))
	want(text, "group `/team0` (10 users)\n  - each loses 1 pair: `r0`\n", "other changes\n  - 200 users (`u4-0`", "lose one or more of 20 pairs")

	long := strings.Repeat("r", 1000)
	if _, page = compare(teams(t, long, nobody), teams(t, long, team)); len(page) > MaxMarkdown {
		t.Errorf("the Markdown has %d bytes", len(page))
	}
	want(page, "The rest is left out", "600 gained")
}

func TestManyUsersWhoCanAreSummedUp(t *testing.T) {
	m := teams(t, "r", func(int) string { return "nobody" })
	settings := m.Server.AuthorizationSettings
	settings.Policies[1] = export.Policy{Name: "nobody", Type: eval.TypeUser, Logic: "NEGATIVE", Config: export.Config{"users": `["u0-0"]`}}
	m, err := eval.Compile(m.File, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	access, err := WhoCan(t.Context(), m, names.Pair{Resource: "r0"})
	if err != nil {
		t.Fatal(err)
	}
	if lines := access.Summary; len(access.Users) < 599 || slices.Contains(access.Users, "u0-0") || len(lines) != maxCircles+1 ||
		lines[0] != "realm role `clerk`: all 300" || !strings.HasPrefix(lines[maxCircles], "by name: ") {
		t.Errorf("%d users, summed up as %q", len(access.Users), lines)
	}
}
