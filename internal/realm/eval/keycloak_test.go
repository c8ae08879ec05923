package eval_test

import (
	"context"
	crand "crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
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
				if id == disabledServer {
					through = "shop.eu"
				}
				c.compareLogins(parse(t, text), id, through, some(g, 3, 3, people))
			}
			c.compareUsers(compile(t, text, eval.Options{Client: "app0"}))

			// Each of these resource servers reads its own tickets. An admin cannot read them.
			for _, id := range []string{"app1", "app2", "app4"} {
				c.compareLogins(c.read(g.share(t, c.realm, id), id), id, id, people)
			}
			byAdmin := c.read(server.AdminToken(t), "")
			c.compareLogins(byAdmin, "app0", "app0", people)
			c.compareLogins(byAdmin, "app2", "app2", people)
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

// read reads the realm from the server: all resource servers, or one with its tickets.
func (c *comparison) read(token, client string) *export.Realm {
	file, err := admin.Read(c.Context(), admin.Options{
		Options: keycloak.Options{URL: c.realm.URL, Realm: c.realm.Name}, Client: client,
		Token: func(context.Context) (string, error) { return token, nil },
	})
	if err != nil {
		c.Fatal(err)
	}
	for _, other := range file.Clients {
		if other.Sharing != nil && other.Sharing.TicketsRead != (other.ClientID == client) {
			c.Errorf("the tickets of %s were read: %t", other.ClientID, other.Sharing.TicketsRead)
		}
	}
	return file
}

// compareLogins logs in some people and the service account through one client.
func (c *comparison) compareLogins(file *export.Realm, server, through string, people []string) {
	model := func(scopes ...string) *eval.Model {
		m, err := eval.Compile(file, eval.Options{Client: server, TokenClient: through, OptionalScopes: scopes})
		if err != nil {
			c.Fatal(err)
		}
		return m
	}
	withOpenID := model("openid")
	for _, name := range people {
		c.compare(withOpenID, name, c.realm.Login(c, through, "secret", name, name).Access)
	}
	c.compare(model(), "service-account-"+through, c.realm.Login(c, through, "secret", "", "").Access) // this login asks for no scope
}

// compareUsers checks that the model lists the service accounts that the import made, and no others.
func (c *comparison) compareUsers(model *eval.Model) {
	var users []struct{ Username string }
	c.realm.Admin(c, http.MethodGet, "/users?enabled=true", nil, &users) // with a filter, the list includes service accounts
	var want []string
	for _, user := range users {
		want = append(want, user.Username)
	}
	if got := slices.Sorted(slices.Values(model.Users())); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		c.Errorf("the users are %v, and Keycloak has %v", got, want)
	}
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
		status := ask(c, c.realm, token, model.Server.ClientID, p, slices.Contains(model.Pairs(), names.Pair{Resource: p.Resource}))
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

// ask returns 200 for an allow, 403 for a denial and 500 for a policy that threw. Like a check that
// confirms its allows, it wants the scope listed, and asks again by id if only other scopes are.
func ask(t testing.TB, realm *testenv.Realm, token, audience string, p names.Pair, scopeless bool) int {
	t.Helper()
	status, listed := listGrants(t, realm, token, audience, p)
	for _, resource := range listed {
		if slices.Contains(resource.Scopes, p.Scope) || p.Scope == "" && (len(resource.Scopes) > 0 || scopeless) {
			return http.StatusOK
		}
	}
	if status != http.StatusOK {
		return status
	}
	if byID := (names.Pair{Resource: listed[0].RSID, Scope: p.Scope}); byID != p {
		return ask(t, realm, token, audience, byID, scopeless)
	}
	return http.StatusForbidden
}

type grant struct {
	RSID   string
	Scopes []string
}

func listGrants(t testing.TB, realm *testenv.Realm, token, audience string, p names.Pair) (status int, listed []grant) {
	t.Helper()
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {audience},
		"permission": {p.String()}, "response_mode": {"permissions"},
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
	body, err := io.ReadAll(reply.Body)
	switch status = reply.StatusCode; {
	case status == http.StatusBadRequest && strings.Contains(string(body), string(eval.NoSuchResource)): // another user's
		return http.StatusForbidden, nil
	case status == http.StatusOK && json.Unmarshal(body, &listed) == nil && len(listed) > 0:
	case status != http.StatusForbidden && status != http.StatusInternalServerError:
		t.Fatalf("%s of %s: %d %s %v", p, audience, status, body, err)
	}
	return status, listed
}
