package integration_test

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	mathrand "math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

var uncached = env{"RBAC_CACHE_TTL_SECONDS": "0"}

func asPairs(texts ...string) (pairs []umaauthz.Pair) {
	for _, text := range texts {
		if resource, scope, scoped := strings.Cut(text, "#"); scoped {
			pairs = append(pairs, umaauthz.Pair{Resource: resource, Scope: scope})
		}
	}
	return pairs
}

// authzPath is the admin path of the resource server's authorization settings.
func authzPath(t *testing.T, realm *testenv.Realm) string {
	t.Helper()
	var clients []struct{ ID string }
	realm.Admin(t, http.MethodGet, "/clients?clientId="+realm.ResourceServerID, nil, &clients)
	return "/clients/" + clients[0].ID + "/authz/resource-server"
}

func resourceIDs(t *testing.T, realm *testenv.Realm) map[string]string {
	t.Helper()
	var resources []struct {
		ID   string `json:"_id"`
		Name string
	}
	realm.Admin(t, http.MethodGet, authzPath(t, realm)+"/resource", nil, &resources)
	ids := map[string]string{}
	for _, resource := range resources {
		ids[resource.Name] = resource.ID
	}
	return ids
}

// withTraps adds what trips a batch: ids beside names, scopes of other resources, unknown names,
// and enough long ones to pass 4,000 characters.
func withTraps(random *mathrand.Rand, pairs []umaauthz.Pair, ids map[string]string) []umaauthz.Pair {
	all := slices.Clone(pairs)
	some := func() umaauthz.Pair { return pairs[random.IntN(len(pairs))] }
	for range 5 {
		if pair := some(); ids[pair.Resource] != "" {
			all = append(all, umaauthz.Pair{Resource: ids[pair.Resource], Scope: pair.Scope})
		}
		all = append(all, umaauthz.Pair{Resource: some().Resource, Scope: some().Scope})
	}
	all = append(all, asPairs("nope#"+some().Scope, some().Resource+"#nope", "nope#nope", "other#never")...)
	for n := range 17 {
		all = append(all, umaauthz.Pair{Resource: fmt.Sprintf("%s%d", strings.Repeat("x", 250), n), Scope: some().Scope})
	}
	return all
}

// batchesEqualSingles also holds the listing against each user's known grants. The unguarded pairs
// are those that only PERMISSIVE mode allows, and that a batch may deny (docs/batches.md).
func batchesEqualSingles(t *testing.T, realm *testenv.Realm, pairs []umaauthz.Pair, allowed map[string][]umaauthz.Pair, unguarded ...umaauthz.Pair) {
	a, ids := service(t, realm.Env(), keycloakNames, uncached), resourceIDs(t, realm)
	for _, pair := range slices.Clone(unguarded) {
		unguarded = append(unguarded, umaauthz.Pair{Resource: ids[pair.Resource], Scope: pair.Scope})
	}
	for seed, user := range slices.Sorted(maps.Keys(allowed)) {
		random := mathrand.New(mathrand.NewPCG(uint64(seed), 5))
		req, all := umaauthz.Request{Token: realm.Token(t, user)}, withTraps(random, pairs, ids)
		singly := map[umaauthz.Pair]umaauthz.Decision{}
		for _, pair := range all {
			singly[pair] = a.Require(t.Context(), req.Token, pair.Resource, pair.Scope)
		}
		for _, size := range []int{len(all), len(all), 40, 20, 10, 5, 3, 2, 2} {
			random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
			batch := append(slices.Clone(all[:min(size, len(all))]), all[0])
			for i, got := range a.CheckAll(t.Context(), req, batch) {
				if got.Reason == umaauthz.ReasonNoCapability && slices.Contains(unguarded, batch[i]) {
					continue
				}
				if want := singly[batch[i]]; got.Allowed != want.Allowed || got.Reason != want.Reason || got.Source != want.Source {
					t.Errorf("%s, %.60s among %d: got %v, but singly %v", user, batch[i], len(batch), got, want)
				}
			}
		}

		listing, err := a.Permissions(t.Context(), req)
		must(t, err)
		for _, pair := range slices.Concat(pairs, listing.Pairs) {
			want := slices.Contains(allowed[user], pair) && !slices.Contains(unguarded, pair)
			if listed := slices.Contains(listing.Pairs, pair); listed != want {
				t.Errorf("%s, %s: listed is %t, want %t", user, pair, listed, want)
			}
		}
	}
}

func casesByUser(cases []testenv.Case) (pairs []umaauthz.Pair, allowed map[string][]umaauthz.Pair) {
	allowed = map[string][]umaauthz.Pair{}
	for _, c := range cases {
		pair, held := umaauthz.Pair{Resource: c.Resource, Scope: c.Scope}, allowed[c.Persona]
		if !slices.Contains(pairs, pair) {
			pairs = append(pairs, pair)
		}
		if c.Allowed {
			held = append(held, pair)
		}
		allowed[c.Persona] = held
	}
	return pairs, allowed
}

func TestBatchesOfThePersonas(t *testing.T) {
	t.Parallel()
	pairs, allowed := casesByUser(testenv.PersonaCases())
	batchesEqualSingles(t, testenv.Keycloak(t).Personas(t), pairs, allowed)
}

func TestBatchesOfCAIPE(t *testing.T) {
	t.Parallel()
	pairs, allowed := casesByUser(testenv.CAIPECases(t))
	batchesEqualSingles(t, testenv.Keycloak(t).CAIPE(t), pairs, allowed)
}

func TestBatchesOfGeneratedRealms(t *testing.T) {
	t.Parallel()
	// 05 is ENFORCING and 09 PERMISSIVE. Both have typed resources.
	for number, unguarded := range map[string][]umaauthz.Pair{"05": nil, "09": asPairs("doc#view", "doc#delete")} {
		t.Run(number, func(t *testing.T) {
			t.Parallel()
			var decisions struct {
				Pairs []string
				Users map[string]struct{ Allowed []string }
			}
			readJSON(t, recorded("realms/"+number+".decisions.json"), &decisions)
			allowed := map[string][]umaauthz.Pair{}
			for user, decided := range decisions.Users {
				allowed[user] = asPairs(decided.Allowed...)
			}
			file, err := os.ReadFile(recorded("realms/" + number + ".realm.json"))
			must(t, err)
			// Ids are unique to a server, and other tests import these files too.
			file = regexp.MustCompile(`"[0-9a-f]{8}(-[0-9a-f]{4}-)`).ReplaceAll(file, []byte(`"`+strings.ToLower(rand.Text()[:8])+"$1"))
			batchesEqualSingles(t, testenv.Keycloak(t).ImportRealm(t, file), asPairs(decisions.Pairs...), allowed, unguarded...)
		})
	}
}

// BenchmarkColdBatch takes CAIPE's 38 pairs, for a user who holds some of them. The aim is 0.25 x-floor at most.
func BenchmarkColdBatch(b *testing.B) {
	realm := testenv.Keycloak(b).CAIPE(b)
	pairs, _ := casesByUser(testenv.CAIPECases(b))
	settings := merged(realm.Env(), keycloakNames)
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return settings[name] })
	if err != nil {
		b.Fatal(err)
	}
	cfg.Logger = slog.New(slog.DiscardHandler)
	a, err := umaauthz.New(cfg)
	if err != nil {
		b.Fatal(err)
	}
	defer a.Close(b.Context())
	token := realm.Token(b, "standard-user")
	fromKeycloak := func(decisions ...umaauthz.Decision) {
		for _, d := range decisions {
			if d.Source != umaauthz.SourceKeycloak || d.Reason == umaauthz.ReasonInvalidToken {
				b.Fatal(d)
			}
		}
	}
	ratio.Report(b, 1, func(int) {
		a.Forget(token)
		for _, pair := range pairs {
			fromKeycloak(a.Require(b.Context(), token, pair.Resource, pair.Scope))
		}
	}, func(int) {
		a.Forget(token)
		fromKeycloak(a.CheckAll(b.Context(), umaauthz.Request{Token: token}, pairs)...)
	})
}
