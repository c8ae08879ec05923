package integration_test

import (
	"cmp"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v5"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

func caipeSchema(t *testing.T) *jsonschema.Schema {
	t.Helper()
	var schema map[string]any
	readJSON(t, testenv.Shared(t, "caipe/audit-event.schema.json"), &schema)
	source := schema["properties"].(map[string]any)["source"].(map[string]any)
	source["enum"] = append(source["enum"].([]any), "go")
	text, err := json.Marshal(schema)
	must(t, err)
	compiled, err := jsonschema.CompileString("caipe.json", string(text))
	must(t, err)
	return compiled
}

// readTrail returns the documents as JSON values, in the order of their writing.
func readTrail(t *testing.T, db *testenv.MongoDB) []map[string]any {
	t.Helper()
	cursor, err := db.Connect(t).Collection("authz_decisions").Find(t.Context(), bson.D{})
	must(t, err)
	var stored []bson.Raw
	must(t, cursor.All(t.Context(), &stored))
	docs := make([]map[string]any, len(stored))
	for i, raw := range stored {
		if ts, isDate := raw.Lookup("ts").TimeOK(); !isDate || time.Since(ts).Abs() > time.Hour {
			t.Errorf("ts is %v, want a BSON date of now", raw.Lookup("ts"))
		}
		text, err := bson.MarshalExtJSON(raw, false, false)
		must(t, err)
		must(t, json.Unmarshal(text, &docs[i]))
	}
	return docs
}

var hostileTexts = []string{
	"", " ", "a#b", "a,b", "view\n", "a\x00b", "\xff\xfe", "\x1b[2J", "\u202egnp", "未知", "$where", `{"$ne":null}`,
	"resource-type:x", strings.Repeat("x", 256), strings.Repeat("é", 5000), strings.Repeat("x", 17<<20),
}

// An entry is what the trail must say of one decision.
type entry struct {
	outcome
	resource, scope, userID, userEmail string
}

func TestTrailInMongoDB(t *testing.T) {
	t.Parallel()
	db, server := testenv.Mongo(t), testenv.Keycloak(t)
	network := testenv.NewProxy(t, server.URL)
	realm := server.Personas(t).Via(network.URL)
	bad := untrusted(t, realm, server.Personas(t).Via(network.URL))
	alice, bob, dave := realm.Token(t, testenv.Alice), realm.Token(t, testenv.Bob), realm.Token(t, testenv.Dave)
	a := serviceWithKeys(t, realm.Env(), db.Env(), withFallback(), withBootstrap(daveEmail), env{"RBAC_CACHE_TTL_SECONDS": "3600"})

	var entries []entry
	decide := func(req umaauthz.Request, want entry) {
		t.Helper()
		want.resource, want.scope = cmp.Or(want.resource, req.Resource), cmp.Or(want.scope, req.Scope)
		want.userID = "anonymous"
		if req.Token == alice || req.Token == bob || req.Token == dave {
			said := readPart(t, req.Token, payload)
			want.userID, want.userEmail = said["sub"].(string), said["email"].(string)
		}
		d := a.Check(t.Context(), req)
		if want.outcome == (outcome{}) { // Which refusal a bad token draws is tested elsewhere.
			want.outcome = outcome{string(d.Reason), string(d.Source)}
		}
		expect(t, d, want.outcome)
		entries = append(entries, want)
	}
	ask := func(token, scope string) umaauthz.Request {
		return umaauthz.Request{Token: token, Resource: "admin_ui", Scope: scope}
	}

	decide(ask(alice, "view"), entry{outcome: granted})
	decide(ask(bob, "view"), entry{outcome: noCapability})
	decide(ask(dave, "view"), entry{outcome: byBootstrap})
	decide(ask(strings.Repeat("x", 1<<20), "view"), entry{outcome: malformed})
	for _, text := range hostileTexts {
		decide(umaauthz.Request{Token: alice, Resource: text, Scope: "view"}, entry{outcome: badName, resource: "_invalid"})
		decide(ask(alice, text), entry{outcome: badName, scope: "_invalid"})
		decide(umaauthz.Request{Token: alice, Resource: "admin_ui", Scope: "view", Route: text, RequestID: text}, entry{outcome: cached})
		decide(ask(text, "view"), entry{})
	}
	for _, mode := range []testenv.Mode{testenv.Pass, testenv.Refuse} {
		network.Set(t, mode)
		for _, token := range bad {
			decide(ask(token, "view"), entry{})
			decide(ask(token, "a,b"), entry{outcome: badName, scope: "_invalid"})
		}
	}
	decide(ask(alice, "configure"), entry{outcome: byFallback})
	decide(ask(bob, "configure"), entry{outcome: unavailable})
	shut(t, a)

	docs := readTrail(t, db)
	compareTrail(t, docs, entries)
	t.Run("CAIPE's schema", func(t *testing.T) {
		schema := caipeSchema(t)
		for _, doc := range docs {
			if err := schema.Validate(doc); err != nil {
				t.Error(err)
			}
		}
	})
}

func compareTrail(t *testing.T, docs []map[string]any, entries []entry) {
	t.Helper()
	missing := map[entry]int{}
	for _, want := range entries {
		missing[want]++
	}
	for _, doc := range docs {
		text := func(field string) string { s, _ := doc[field].(string); return s }
		got := entry{outcome{text("reason"), text("pdp")}, text("resource"), text("scope"), text("userId"), text("userEmail")}
		missing[got]--
		if doc["allowed"] != got.allowed() || doc["source"] != "go" {
			t.Errorf("allowed or source is wrong in %v", doc)
		}
	}
	for e, n := range missing {
		if n != 0 {
			t.Errorf("decisions outnumber events by %d for %+v", n, e)
		}
	}
}

func TestCommandWritesItsEventBeforeItExits(t *testing.T) {
	t.Parallel()
	db, realm, rbacctl := testenv.Mongo(t), testenv.Keycloak(t).Personas(t), testenv.Rbacctl(t)
	var entries []entry
	for exit, persona := range []string{testenv.Alice, testenv.Bob} {
		token, want := realm.Token(t, persona), []outcome{granted, noCapability}[exit]
		expect(t, checkByCommand(t, rbacctl, token, exit, realm.Env(), db.Env(), env{"HOME": t.TempDir()}), want)
		entries = append(entries, entry{want, "admin_ui", "view", readPart(t, token, payload)["sub"].(string), persona + "@example.com"})
	}
	compareTrail(t, readTrail(t, db), entries)
}
