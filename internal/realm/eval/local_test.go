package eval_test

import (
	"context"
	crand "crypto/rand"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
)

// A race has one resource server's rules change, while an Authorizer decides on them in process.
type race struct {
	testing.TB
	*generator
	realm        *testenv.Realm
	server, path string
	authz        *umaauthz.Authorizer
	tokens       []string
	pairs        []names.Pair

	local, allows, differences int
}

func newRace(tb testing.TB, seed uint64) *race {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 1)), idPrefix: crand.Text()[:12]}
	file := g.realm(3)
	file["eventsEnabled"], file["adminEventsEnabled"], file["adminEventsDetailsEnabled"] = true, true, true
	file["enabledEventTypes"] = []string{"LOGOUT", "REVOKE_GRANT", "USER_DISABLED_BY_PERMANENT_LOCKOUT", "DELETE_ACCOUNT", "CLIENT_UPDATE", "CLIENT_DELETE"}
	r := &race{TB: tb, generator: g, server: g.servers[seed%3]}
	for _, resource := range file["clients"].([]object)[1+seed%3]["authorizationSettings"].(object)["resources"].([]object) {
		if r.server == "app0" { // It has a resource for each policy, and a check needs a scope.
			resource["scopes"] = refs(scopeNames[:1])
		}
		for _, scope := range scopeNames {
			r.pairs = append(r.pairs, names.Pair{Resource: resource["name"].(string), Scope: scope})
		}
	}
	r.realm = testenv.Keycloak(tb).ImportRealm(tb, asJSON(file))
	g.share(tb, r.realm, r.server)
	var client []struct{ ID string }
	r.realm.Admin(tb, http.MethodGet, "/clients?clientId="+r.server, nil, &client)
	r.path = "/clients/" + client[0].ID + "/authz/resource-server"
	for _, name := range people {
		r.tokens = append(r.tokens, r.realm.Login(tb, pick(g, r.server, "shop.eu"), "secret", name, name).Access)
	}
	r.tokens = append(r.tokens, r.realm.Login(tb, r.server, "secret", "", "").Access, r.realm.Login(tb, "shop.eu", "secret", "", "").Access)

	var err error
	r.authz, err = umaauthz.New(umaauthz.Config{
		KeycloakURL: r.realm.URL, Realm: r.realm.Name, ResourceServerID: r.server, NameRules: umaauthz.NameRulesKeycloak, Timeout: time.Minute,
		Sync: umaauthz.SyncLocal, ServiceClientSecret: "secret", FallbackConfigPath: os.DevNull, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = r.authz.Close(context.Background()) })
	r.settle()
	return r
}

func (r *race) settle() {
	now := time.Now()
	testenv.Eventually(r, "the rules are copied", func() bool { s := r.authz.Status().Sync; return s.Through.After(now) && s.Local.On })
}

// change makes one random change that leaves all tokens valid.
func (r *race) change() {
	var policies []object
	r.realm.Admin(r, http.MethodGet, r.path+"/policy?permission=false&max=100", nil, &policies)
	switch policy := pick(r.generator, policies...); r.IntN(6) {
	case 0:
		r.realm.Admin(r, http.MethodDelete, r.path+"/policy/"+policy["id"].(string), nil, nil)
	case 1:
		r.realm.Admin(r, http.MethodPut, r.path, object{
			"policyEnforcementMode": pick(r.generator, "ENFORCING", "PERMISSIVE"), "decisionStrategy": pick(r.generator, "UNANIMOUS", "AFFIRMATIVE"),
		}, nil)
	case 2, 3:
		kind, renamed := pick(r.generator, "/roles", "/groups", "/client-scopes"), []object{}
		r.realm.Admin(r, http.MethodGet, kind, nil, &renamed)
		thing := pick(r.generator, renamed...)
		if kind == "/roles" {
			kind = "/roles-by-id"
		}
		thing["name"] = fmt.Sprint("renamed-", r.Int())
		r.realm.Admin(r, http.MethodPut, kind+"/"+thing["id"].(string), thing, nil)
	default:
		policy["logic"] = map[any]string{"POSITIVE": "NEGATIVE", "NEGATIVE": "POSITIVE"}[policy["logic"]]
		r.realm.Admin(r, http.MethodPut, r.path+"/policy/"+policy["id"].(string), policy, nil)
	}
}

// compare takes all decisions first, so that none is later than it must be, and then puts to Keycloak
// each that was made without it.
func (r *race) compare(pairs []names.Pair) {
	decisions := make([][]umaauthz.Decision, len(r.tokens))
	for i, token := range r.tokens {
		decisions[i] = r.authz.CheckAll(r.Context(), umaauthz.Request{Token: token}, names.ConvertPairs[umaauthz.Pair](pairs))
	}
	for i, token := range r.tokens {
		for j, d := range decisions[i] {
			if d.Source == umaauthz.SourceKeycloak || d.Reason == umaauthz.ReasonPDPUnavailable {
				continue
			}
			if d.Source == umaauthz.SourceLocal {
				if r.local++; d.Allowed {
					r.allows++
				}
			}
			if status := ask(r, r.realm, token, r.server, pairs[j], false); status != map[bool]int{true: http.StatusOK, false: http.StatusForbidden}[d.Allowed] {
				r.differences++
				r.Errorf("%s of %s, token %d: %v, and Keycloak says %d", pairs[j], r.server, i, d, status)
			}
		}
	}
}

func (r *race) run(changes int, wait func()) {
	// A batch with an unknown name is asked pair by pair, so those are left out.
	var pairs []names.Pair
	for _, pair := range r.pairs {
		if d := r.authz.Require(r.Context(), r.tokens[0], pair.Resource, pair.Scope); !strings.HasPrefix(d.Detail, "the realm lacks") {
			pairs = append(pairs, pair)
		}
	}
	r.compare(pairs)
	for range changes {
		r.change()
		wait()
		r.compare(pairs)
	}
}

func TestLocalDecisionsFollowChangingRules(t *testing.T) {
	t.Parallel()
	r := newRace(t, 3)
	if r.run(2, r.settle); r.allows < 20 || r.local-r.allows < 20 {
		t.Errorf("only %d local decisions, of which %d allow", r.local, r.allows)
	}
}

// BenchmarkLocalAgainstLive compares a second after each change, whatever the feed has done by then.
func BenchmarkLocalAgainstLive(b *testing.B) {
	var local, differences, changes int
	for b.Loop() {
		for seed := range uint64(9) {
			r := newRace(b, seed)
			r.run(5, func() { changes++; time.Sleep(time.Second) })
			local, differences = local+r.local, differences+r.differences
			_ = r.authz.Close(b.Context())
		}
	}
	b.ReportMetric(float64(differences), "differences")
	b.ReportMetric(float64(local), "local")
	b.ReportMetric(float64(changes), "changes")
}
