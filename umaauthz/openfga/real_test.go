package openfga

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/backendtest"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestConformance(t *testing.T) {
	for name, token := range map[string]string{"open, by name": "", "API token, by id": "a-made-up-api-token"} {
		t.Run(name, func(t *testing.T) {
			var flags []string
			if token != "" {
				flags = testenv.OpenFGAKey(token)
			}
			server := start(t, flags...)
			server.Token = token
			store, proxy := server.Personas(t, "personas", nil), testenv.NewProxy(t, server.URL)
			good := Config{URL: proxy.URL, StoreName: "personas"}
			bad := Config{URL: proxy.URL, StoreName: "nowhere"}
			if token != "" {
				good = Config{URL: proxy.URL, StoreID: store.ID, APIToken: token}
				bad = Config{URL: proxy.URL, StoreID: store.ID, APIToken: "another-token"}
			}
			issuer := umaauthztest.NewServer(t)
			cfg := issuer.Config()
			cfg.Backend = open(t, good)
			fault := func(mode testenv.Mode) func(testing.TB) {
				return func(t testing.TB) {
					proxy.Set(t, mode)
					t.Cleanup(func() { proxy.Set(t, testenv.Pass) })
				}
			}
			backendtest.Run(t, backendtest.Subject{
				Config:  cfg,
				Caller:  umaauthz.Request{Token: issuer.Token(umaauthztest.User{Name: "eve", Subject: testenv.Eve, Roles: []string{"chat_user"}})},
				Allowed: []umaauthz.Pair{pair("rag#query"), pair("dynamic_agent:my-agent#invoke")},
				Denied:  []umaauthz.Pair{pair("rag#admin"), pair("dynamic_agent:other-agent#invoke")},
				Misconfigure: func(t testing.TB, cfg *umaauthz.Config) error {
					cfg.Backend = open(t, bad)
					return nil
				},
				Down: fault(testenv.Refuse), Hang: fault(testenv.Hang),
			})
		})
	}
}

func TestPersonas(t *testing.T) {
	issuer, subjects := umaauthztest.NewServer(t), map[string]string{}
	for _, name := range testenv.PersonaNames() {
		subjects[name] = "id-of-" + name
	}
	env := start(t).Personas(t, "personas", subjects).Env()
	env["KEYCLOAK_URL"], env["KEYCLOAK_REALM"], env["KEYCLOAK_RESOURCE_SERVER_ID"] = issuer.URL, issuer.Config().Realm, issuer.ResourceServerID
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
	must(t, err)
	authz := authorizer(t, cfg, cfg.Backend)
	requests, listed := map[string]umaauthz.Request{}, map[string][]umaauthz.Pair{}
	for name, subject := range subjects {
		requests[name] = umaauthz.Request{Token: issuer.Token(umaauthztest.User{Name: name, Subject: subject})}
		listing, err := authz.Permissions(t.Context(), requests[name])
		if listed[name] = listing.Pairs; err != nil || listing.Truncated {
			t.Fatalf("%s: %+v, %v", name, listing, err)
		}
	}
	for _, c := range testenv.PersonaCases() {
		req, p := requests[c.Persona], umaauthz.Pair{Resource: c.Resource, Scope: c.Scope}
		req.Resource, req.Scope = c.Resource, c.Scope
		users, err := cfg.Backend.(*Backend).WhoCan(t.Context(), p, nil)
		must(t, err)
		d := authz.Check(t.Context(), req)
		if d.Allowed != c.Allowed || d.Source != "openfga" || slices.Contains(listed[c.Persona], p) != c.Allowed || slices.Contains(users.IDs, subjects[c.Persona]) != c.Allowed {
			t.Errorf("%+v: check %+v, permissions %v, who-can %v", c, d, listed[c.Persona], users)
		}
	}
}

func TestChecks(t *testing.T) {
	server := start(t)
	store := server.NewStore(t, "tools", toolModel)
	store.Write(t, "user:ann can_use tool:jira", "user:ann can_use tool:_", "user:ann tool.execute tool:default/x", "user:acme|ann can_use tool:wiki",
		"user:* can_use tool:open", "team:ops#member can_use tool:pager", "user:ann bill tool:jira own_account", "user:ann deep tool:30")
	for i := range 30 {
		store.Write(t, fmt.Sprintf("tool:%d parent tool:%d", i+1, i))
	}
	b := open(t, at(store))

	t.Run("names", func(t *testing.T) {
		for _, c := range [][3]string{
			{"ann", "tool:jira#can_use", "allow"},
			{"ann", "tool#can_use", "allow"},
			{"ann", "tool:default/x#tool.execute", "allow"},
			{"acme|ann", "tool:wiki#can_use", "allow"},
			{"ann", "tool:wiki#can_use", "deny: user:ann does not have the relation can_use to tool:wiki"},
			{"bob", "tool:open#can_use", "allow"},
			{"ann", "toy:jira#can_use", `deny: lacks the type "toy"`},
			{"ann", "tool:jira#can_fly", `deny: lacks the relation "can_fly"`},
			{"ann", "tool:jira#" + strings.Repeat("é", 50), "deny: lacks the relation"},
			{"ann", "tool:" + strings.Repeat("x", 251) + "#can_use", "deny: does not have"},
			{"ann", "tool:0#deep", "error: resolution_too_complex"},
		} {
			wantBoth(t, b, query(c[0], c[1]), c[2])
		}
	})
	t.Run("attributes", func(t *testing.T) {
		for account, want := range map[any]string{
			json.Number("9007199254740992"): "allow", json.Number("9007199254740993"): "deny", json.Number("7"): "deny",
			"seven": "error: validation_error", "a\x00b": "error: validation_error", strings.Repeat("x", 700<<10): "error",
		} {
			q := query("ann", "tool:jira#bill")
			q.Attributes = map[string]any{"account": account}
			wantBoth(t, b, q, want)
		}
		wantBoth(t, b, query("ann", "tool:jira#bill"), "error: missing context parameters")
	})
	t.Run("contextual tuples", func(t *testing.T) {
		authz, member := behindAuthorizer(t, at(store)), Tuple{User: "user:bob", Relation: "member", Object: "team:ops"}
		other := Tuple{User: "user:bob", Relation: "member", Object: "team:dev"}
		for i, c := range []struct {
			attributes map[string]any
			want       umaauthz.Reason
		}{
			{WithTuples(nil, member), umaauthz.ReasonOK}, // cached from here on
			{nil, umaauthz.ReasonNoCapability},
			{WithTuples(nil), umaauthz.ReasonNoCapability},
			{WithTuples(nil, other), umaauthz.ReasonNoCapability},
			{WithTuples(WithTuples(nil, member), other), umaauthz.ReasonOK},
			{map[string]any{"contextual_tuples": []Tuple{member}, "openfga_tuples_": []Tuple{member}}, umaauthz.ReasonNoCapability},
			{WithTuples(nil, slices.Repeat([]Tuple{member}, 101)...), umaauthz.ReasonPDPUnavailable},
			{WithTuples(nil, Tuple{User: "user:bob", Relation: "member", Object: "club:a"}), umaauthz.ReasonPDPUnavailable},
		} {
			req := umaauthz.Request{Claims: map[string]any{"sub": "bob"}, Resource: "tool:pager", Scope: "can_use", Attributes: c.attributes}
			batch := authz.CheckAll(t.Context(), req, []umaauthz.Pair{pair("tool:pager#can_use"), pair("tool:jira#can_use")})
			for _, d := range []umaauthz.Decision{batch[0], authz.Check(t.Context(), req)} {
				if d.Reason != c.want || d.Outage || strings.Contains(d.Detail, tuplesKey) {
					t.Errorf("case %d: got %+v, want %s", i, d, c.want)
				}
			}
		}
		users, err := b.WhoCan(t.Context(), pair("tool:pager#can_use"), WithTuples(nil, member))
		if err != nil || !slices.Equal(users.IDs, []string{"bob"}) {
			t.Errorf("got %v, %v", users, err)
		}
	})
	t.Run("own mapping", func(t *testing.T) {
		cfg := at(store)
		cfg.UserID = func(q umaauthz.Query) (string, error) { return strings.ToLower(q.Subject), nil }
		cfg.Object = func(q umaauthz.Query) (string, string, error) { return "tool:" + q.Resource, "can_" + q.Scope, nil }
		cfg.Tuples = func(_ umaauthz.Query, user string) ([]Tuple, error) {
			return []Tuple{{User: user, Relation: "member", Object: "team:ops"}}, nil
		}
		mapped := open(t, cfg)
		wantBoth(t, mapped, query("ANN", "jira#use"), "allow")
		wantBoth(t, mapped, query("BOB", "pager#use"), "allow")
		wantBoth(t, mapped, query("ANN", "*#use"), "deny: not one OpenFGA object")
		if _, _, err := mapped.Permissions(t.Context(), umaauthz.Query{Subject: "ann"}); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("got %v", err)
		}
		cfg.Tuples = func(umaauthz.Query, string) ([]Tuple, error) { return nil, errors.New("no groups") }
		wantBoth(t, open(t, cfg), query("ann", "jira#use"), "error: no groups")
	})
	t.Run("set-up", func(t *testing.T) {
		for want, cfg := range map[string]Config{
			"OPENFGA_STORE_ID":        {URL: store.URL, StoreID: someID},
			"OPENFGA_MODEL_ID":        {URL: store.URL, StoreID: store.ID, ModelID: someID},
			"OPENFGA_HTTP":            {URL: store.URL + "/api", StoreID: store.ID},
			"type 'person' not found": {URL: store.URL, StoreID: store.ID, UserType: "person"},
		} {
			wantBoth(t, open(t, cfg), query("ann", "tool:jira#can_use"), "error: "+want)
		}
	})
	t.Run("model id", func(t *testing.T) {
		store.WriteModel(t, strings.ReplaceAll(toolModel, "can_use", "may_use"))
		wantBoth(t, b, query("bob", "tool:open#can_use"), "deny: lacks the relation")
		pinned := open(t, Config{URL: store.URL + "/", StoreID: store.ID, ModelID: store.ModelID})
		wantBoth(t, pinned, query("bob", "tool:open#can_use"), "allow")
		granted, _, err := pinned.Permissions(t.Context(), umaauthz.Query{Subject: "bob"})
		if err != nil || !slices.Equal(granted, []umaauthz.Pair{pair("tool:open#can_use")}) {
			t.Errorf("got %v, %v", granted, err)
		}
	})
}

func TestBatchesKeepToTheServersLimits(t *testing.T) {
	for _, limit := range []int64{defaultBatchLimit, 7} {
		store := start(t, fmt.Sprint("--max-checks-per-batch-check=", limit)).NewStore(t, "tools", toolModel)
		store.Write(t, numbered("user:ann can_use tool:%d", 60)...)
		var pairs []umaauthz.Pair
		for _, text := range append(numbered("tool:%d#can_use", 110), "tool:*#can_use", "toy:1#can_use", "tool:1#no way", "tool:1#can_use") {
			pairs = append(pairs, pair(text))
		}
		b := open(t, at(store))
		for _, attributes := range []map[string]any{nil, {"long": strings.Repeat("x", 20<<10)}} {
			results, err := b.DecideAll(t.Context(), umaauthz.Query{Subject: "ann", Attributes: attributes}, pairs)
			must(t, err)
			for i, r := range results {
				if r.Err != nil || r.Answer.Allowed != (i < 60 || i == len(pairs)-1) {
					t.Fatalf("limit %d, %v: got %+v", limit, pairs[i], r)
				}
			}
		}
		if got := b.batchLimit.Load(); got != limit {
			t.Errorf("learnt the limit %d, want %d", got, limit)
		}
	}
}

func TestStoreByName(t *testing.T) {
	process := testenv.OpenFGA(t)
	server, q := openfgatest.Server{URL: process.URL}, query("ann", "tool:jira#can_use")
	b := open(t, Config{URL: server.URL, StoreName: "my tools"})
	age := func() { b.named.Store(&namedStore{b.named.Load().id, time.Now().Add(-2 * storeLifetime)}) }
	wantBoth(t, b, q, `error: no store named "my tools"`)

	first := server.NewStore(t, "my tools", "")
	wantBoth(t, b, q, "error: write a model")
	first.WriteModel(t, toolModel)
	first.Write(t, "user:ann can_use tool:jira")
	wantBoth(t, b, q, "allow")

	server.NewStore(t, "my tools", toolModel)
	age()
	wantBoth(t, b, q, "error: 2 stores named")

	server.Call(t, http.MethodDelete, "/stores/"+first.ID, "")
	wantBoth(t, open(t, at(first)), q, "allow") // Why storeLifetime exists.
	wantBoth(t, b, q, "deny")

	process.Restart(t)
	server.NewStore(t, "my tools", toolModel).Write(t, "user:ann can_use tool:jira")
	wantBoth(t, b, q, "allow")
}

func TestLists(t *testing.T) {
	store := start(t, "--listObjects-max-results=5", "--listUsers-max-results=5").NewStore(t, "tools", toolModel)
	store.Write(t, slices.Concat(numbered("user:many can_use tool:%d", 6), numbered("user:five owner tool:%d", 5), numbered("user:%d owner tool:busy", 6),
		[]string{"user:ann bill tool:jira own_account", "user:ann owner tool:_"})...)
	cfg := at(store)
	for _, c := range []struct {
		q     umaauthz.Query
		pairs int
		cut   bool
	}{
		{umaauthz.Query{Subject: "many"}, 5, true}, // at a limit of which the backend was not told
		{umaauthz.Query{Subject: "five"}, 5, false},
		{umaauthz.Query{Subject: "ann"}, 1, true},
		{umaauthz.Query{Subject: "ann", Attributes: map[string]any{"account": "9007199254740992"}}, 2, false},
	} {
		granted, cut, err := open(t, cfg).Permissions(t.Context(), c.q)
		if err != nil || len(granted) != c.pairs || cut != c.cut {
			t.Errorf("%+v: got %v, %v, %v", c, granted, cut, err)
		}
	}

	cfg.ListMaxResults = 5
	store.Write(t, "user:* can_use tool:0")
	for text, want := range map[string]string{"tool:0#can_use": "1 true false", "tool:busy#owner": "5 false true", "tool:none#owner": "0 false false"} {
		users, err := open(t, cfg).WhoCan(t.Context(), pair(text), nil)
		if got := fmt.Sprint(len(users.IDs), users.Everyone, users.Truncated); err != nil || got != want {
			t.Errorf("%s: got %+v, %v; want %s", text, users, err, want)
		}
	}
	for _, text := range []string{"toy:1#can_use", "tool:1#can_fly", "tool:*#can_use"} {
		if _, err := open(t, cfg).WhoCan(t.Context(), pair(text), nil); !errors.Is(err, ErrUnknownName) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestListsAtTheServersDeadline(t *testing.T) {
	store := start(t, "--listObjects-deadline=1ns", "--listUsers-deadline=1ns").NewStore(t, "tools", toolModel)
	store.Write(t, "user:ann can_use tool:jira")
	cfg := at(store)
	cfg.ListDeadline = time.Nanosecond
	b := open(t, cfg)
	if _, cut, err := b.Permissions(t.Context(), umaauthz.Query{Subject: "ann"}); err != nil || !cut {
		t.Errorf("got %v, %v", cut, err)
	}
	if users, err := b.WhoCan(t.Context(), pair("tool:jira#can_use"), nil); err != nil || !users.Truncated {
		t.Errorf("got %+v, %v", users, err)
	}
}
