package eval_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// addLookalikes adds users who each differ from an earlier one in their name and in one thing more.
func addLookalikes(g *generator, realm object) {
	var models []object
	for _, user := range realm["users"].([]object) {
		if user["serviceAccountClientId"] == nil {
			models = append(models, user)
		}
	}
	for i := range 80 {
		user, other := maps.Clone(pick(g, models...)), pick(g, models...)
		user["username"], user["id"] = fmt.Sprint(pick(g, "a", "z"), i), pick(g, "", fmt.Sprint("id", i), fmt.Sprint("id", i))
		switch key := pick(g, "", "", "id", "enabled", "lastName", "email", "emailVerified", "attributes", "attributes", "groups", "realmRoles", "clientRoles"); key {
		case "":
		case "id": // the start or the end of an id that user policies name
			user[key] = pick(g, g.idPrefix[:1+i%len(g.idPrefix)], g.idPrefix[i%len(g.idPrefix):]+"-10")
		case "enabled":
			user[key] = g.oneIn(2)
		case "lastName":
			user[key] = pick(g, "", "Other")
		case "email":
			user[key] = pick(g, "", fmt.Sprint(i, "@example.org"), fmt.Sprint(i, "@example.com"))
		case "attributes":
			attributes, name := maps.Clone(user[key].(object)), pick(g, "dept", "tags", "level", "doc")
			attributes[name], user[key] = other[key].(object)[name], attributes
		default:
			user[key] = other[key]
		}
		models = append(models, user)
		realm["users"] = append(realm["users"].([]object), user)
	}
}

// addTraps lets users' own data into the claims that more than one policy or mapper handles, and gives
// resources to users.
func addTraps(g *generator, realm object) {
	users := realm["users"].([]object)
	for _, client := range realm["clients"].([]object) {
		settings, ok := client["authorizationSettings"].(object)
		if !ok {
			continue
		}
		client["protocolMappers"] = append(client["protocolMappers"].([]object), some(g, 0, 2, []object{
			g.mapper("usermodel-attribute", pick(g, "team", "groups", "tags", "dept", "doc.n"), "user.attribute", pick(g, "dept", "tags"), "multivalued", "true"),
			g.mapper("usermodel-attribute", pick(g, "realm_access.roles", "azp", "sub"), "user.attribute", "dept"),
			g.mapper("usermodel-attribute", "team", "user.attribute", "lastName"),
			g.mapper("hardcoded-claim", pick(g, "email", "family_name"), "claim.value", pick(g, "Tester", "ann@example.org")),
		})...)
		resources := settings["resources"].([]object)
		for _, resource := range some(g, 0, 2, resources) {
			owned := maps.Clone(resource)
			owned["owner"], owned["ownerManagedAccess"] = object{"name": pick(g, users...)["username"]}, g.oneIn(2)
			if g.oneIn(2) {
				owned["name"] = "own " + resource["name"].(string)
			}
			resources = append(resources, owned)
		}
		settings["resources"] = resources
	}
}

// addSharing makes up tickets and user-managed permissions, as if the file had been read from a server.
func addSharing(g *generator, file *export.Realm) {
	var ids []string
	for _, user := range file.Users {
		if user.ID != "" {
			ids = append(ids, user.ID)
		}
	}
	for i := range file.Clients {
		client := &file.Clients[i]
		if client.AuthorizationSettings == nil {
			continue
		}
		client.Sharing = &export.Sharing{TicketsRead: !g.oneIn(3)}
		for _, r := range some(g, 0, 4, client.AuthorizationSettings.Resources) {
			shared := export.SharedResource{Name: r.Name, Owner: r.Owner}
			for range 1 + g.IntN(3) {
				shared.Tickets = append(shared.Tickets, export.Ticket{Requester: pick(g, ids...), Scope: pick(g, scopeNames...), Granted: true})
				shared.Permissions = append(shared.Permissions, export.SharedPermission{
					Policy: export.Policy{Name: "shared", Scopes: some(g, 1, 3, scopeNames), DecisionStrategy: pick(g, eval.Unanimous, eval.Affirmative)},
					Parts: some(g, 1, 2, []export.Policy{
						{Type: eval.TypeUser, Config: export.Config{"users": asJSON(some(g, 1, 1, ids))}},
						{Type: eval.TypeRole, Config: export.Config{"roles": asJSON([]object{{"id": pick(g, realmRoles...)}})}},
					}),
				})
			}
			client.Sharing.Resources = append(client.Sharing.Resources, shared)
		}
	}
}

// What is worked out once for a cohort must be what each of its users gets alone.
// UMAAUTHZ_TEST_COHORT_REALMS asks for more realms.
func TestCohortsAndSurveysAreExact(t *testing.T) {
	seeds, _ := strconv.Atoi(os.Getenv("UMAAUTHZ_TEST_COHORT_REALMS"))
	var users, cohorts int
	var verdicts [3]int
	for seed := range max(seeds, 15) {
		g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 7)), idPrefix: "abcdefghijklmnopqrstuvwxyz"}
		realm := g.realm(6)
		addLookalikes(g, realm)
		addTraps(g, realm)
		file := parse(t, asJSON(realm))
		addSharing(g, file)
		for _, server := range g.servers {
			m, err := eval.Compile(file, eval.Options{Client: server})
			if err != nil {
				t.Fatal(err)
			}
			sorter := m.NewCohorts()
			survey := sorter.NewSurvey()
			var first []*eval.Evaluation
			for _, name := range m.Users() {
				if n := sorter.Of(m.LookupUser(name)); n == len(first) {
					subject := sorter.Simulate(m.LookupUser(name))
					survey.Add(n, subject)
					first = append(first, m.Evaluate(subject))
				}
			}
			users, cohorts = users+len(m.Users()), cohorts+len(first)
			for _, name := range m.Users() {
				n, alone := sorter.Of(m.LookupUser(name)), m.Evaluate(user(t, m, name))
				for _, pair := range m.Pairs() {
					want, shared := alone.Decide(pair), first[n].Decide(pair)
					if shared.Verdict != want.Verdict || want.Verdict == eval.Unknown && shared.Cause != want.Cause {
						t.Fatalf("seed %d, %s, %s, %s: the cohort gets %v, and the user %v", seed, server, name, pair, shared, want)
					}
					verdicts[want.Verdict]++
				}
			}
			for _, pair := range m.Pairs() {
				allowed, unknown := survey.Verdicts(pair)
				for n, e := range first {
					if want := e.Verdict(pair); allowed.Has(n) != (want == eval.Allow) || unknown.Has(n) != (want == eval.Unknown) {
						t.Fatalf("seed %d, %s, cohort %d, %s: the survey does not say %v", seed, server, n, pair, want)
					}
				}
			}
		}
	}
	if cohorts > users*2/3 || min(verdicts[0], verdicts[1], verdicts[2]) < 1000 {
		t.Errorf("%d cohorts of %d users, and the verdicts %v: too little was tested", cohorts, users, verdicts)
	}
}
