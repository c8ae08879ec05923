package eval_test

import (
	crand "crypto/rand"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// TestGeneratedRealmsMatchKeycloak takes other seeds from UMAAUTHZ_TEST_REALM_SEEDS, such as "1-50".
func TestGeneratedRealmsMatchKeycloak(t *testing.T) {
	server := testenv.Keycloak(t)
	first, last := uint64(1), uint64(1)
	if seeds := os.Getenv("UMAAUTHZ_TEST_REALM_SEEDS"); seeds != "" {
		if _, err := fmt.Sscanf(seeds, "%d-%d", &first, &last); err != nil {
			t.Fatalf("UMAAUTHZ_TEST_REALM_SEEDS must be FIRST-LAST: %v", err)
		}
	}
	for seed := first; seed <= last; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), idPrefix: crand.Text()[:12]}
			text := asJSON(g.realm(6))
			c := comparison{T: t, realm: server.ImportRealm(t, text)}
			for _, id := range g.servers {
				through := pick(g, id, id, id, "shop.eu")
				model := compile(t, text, eval.Options{Client: id, TokenClient: through, OptionalScopes: []string{"openid"}})
				for _, name := range some(g, 3, 3, people) {
					c.compare(model, name, c.realm.Login(t, through, "secret", name, name).Access)
				}
				model = compile(t, text, eval.Options{Client: id, TokenClient: through}) // this login asks for no scope
				c.compare(model, "service-account-"+through, c.realm.Login(t, through, "secret", "", "").Access)
			}
			t.Logf("denied, allowed and unknown: %v", c.count)
			if c.count[eval.Allow] == 0 || c.count[eval.Unknown]*3 > c.count[eval.Allow]+c.count[eval.Deny] {
				t.Error("too few verdicts to show anything")
			}
		})
	}
}

type comparison struct {
	*testing.T
	realm *testenv.Realm
	count [3]int
}

// compare checks each verdict that is not Unknown, both for the simulated token and for the real one.
func (c *comparison) compare(model *eval.Model, name, token string) {
	payload, err := claims.Unverified(token)
	if err != nil {
		c.Fatal(err)
	}
	simulated := user(c, model, name)
	evals := map[string]*eval.Evaluation{"name": model.Evaluate(simulated), "token": model.Evaluate(model.Bearer(payload))}
	pairs := slices.Clone(model.Pairs())
	for _, r := range model.Resources {
		if len(r.Scopes) > 1 {
			pairs = append(pairs, names.Pair{Resource: r.Name})
		}
	}
	for _, p := range pairs {
		status := ask(c, c.realm, token, model.Server.ClientID, p)
		for how, evaluation := range evals {
			got := evaluation.Decide(p)
			c.count[got.Verdict]++
			// A policy that may throw leaves a denial a denial, so a 500 need not be foreseen.
			agrees := got.Verdict == eval.Unknown || got.Verdict == verdict(status == http.StatusOK) &&
				(got.Refusal != eval.ServerError || status == http.StatusInternalServerError)
			if !agrees {
				c.Errorf("%s, %s by %s, %s: Keycloak said %d\n%s\nsimulated %s\n     real %s", model.Server.ClientID, name, how, p,
					status, asJSON(evaluation.Explain(p)), canonical(simulated.Claims), canonical(map[string]any(payload)))
			}
		}
	}
}

// ask returns 200 for an allow, 403 for a denial and 500 for a policy that threw.
func ask(t testing.TB, realm *testenv.Realm, token, audience string, p names.Pair) int {
	t.Helper()
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {audience},
		"permission": {p.String()}, "response_mode": {"decision"},
	}
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, realm.Issuer()+"/protocol/openid-connect/token", strings.NewReader(form.Encode()))
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Authorization", "Bearer "+token)
	reply, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	var body object
	err = json.NewDecoder(reply.Body).Decode(&body)
	if err != nil || body["result"] != true && reply.StatusCode != http.StatusForbidden && reply.StatusCode != http.StatusInternalServerError {
		t.Fatalf("%s of %s: %d %v %v", p, audience, reply.StatusCode, body, err)
	}
	return reply.StatusCode
}
