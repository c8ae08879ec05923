package umaauthztest_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func (w *twin) userID(user string) string {
	said, _ := claims.Unverified(w.tokens[user])
	return said.String("sub")
}

func (w *twin) create(body string) (id string) {
	return decode[struct {
		ID string `json:"_id"`
	}](w.t, w.protection("POST", "resource_set", body)).ID
}

func (w *twin) share(resource, user, scope string, granted bool) (id string) {
	body := fmt.Sprintf(`{"resource":%q,"requester":%q,"scopeName":%q,"granted":%t}`, resource, w.userID(user), scope, granted)
	return decode[struct{ ID string }](w.t, w.protection("POST", "permission/ticket", body)).ID
}

func (w *twin) everyoneAsks(fields ...string) {
	for _, user := range []string{"ann", "bob", "sam", "api"} {
		for _, field := range fields {
			w.note(user+" asks for "+field, w.list(user, field).send(w.t))
		}
	}
}

func document(name, more string) string {
	return `{"name":"` + name + `","type":"doc","ownerManagedAccess":true,"resource_scopes":["view","edit","print","sign"]` + more + `}`
}

// Staff hold all documents by their type, and bob may print anything.
func TestObjectsAreJudgedAsOnKeycloak(t *testing.T) {
	t.Parallel()
	for _, strategy := range []string{"UNANIMOUS", "AFFIRMATIVE"} {
		onBoth(t, strategy, func(w *twin) {
			doc := w.create(document("doc:1", ""))
			fields := []string{"doc:1#view", "doc:1#print", doc + "#edit", doc + "#print", "doc:1"}
			w.everyoneAsks("doc:1", "doc:1#print")
			for _, scope := range []string{"view", "edit", "print"} {
				w.share(doc, "ann", scope, true)
			}
			guest := w.share(doc, "bob", "view", true)
			w.share(doc, "sam", "sign", false)
			w.everyoneAsks(fields...)
			w.note("with pushed claims", w.push("ann", north, "doc:1#view", doc+"#edit").set("response_mode", "decision").send(t))
			w.protection("DELETE", "permission/ticket/"+guest, "")
			w.everyoneAsks("doc:1#view")
			w.protection("DELETE", "resource_set/"+doc, "")
			w.everyoneAsks("doc:1#sign")
		})
	}
}

func TestProtectionAPIAsOnKeycloak(t *testing.T) {
	t.Parallel()
	onBoth(t, "UNANIMOUS", func(w *twin) {
		doc := w.create(document("doc:1", `,"attributes":{"umaauthz.version":["1"]}`))
		other := w.create(document("Doc:10", `,"owner":"ann","uris":["/docs/10"],"displayName":"Ten"`))
		plain := w.create(`{"name":"plain","scopes":[{"name":"view"}]}`)
		for _, body := range []string{document("doc:1", ""), `{"name":"lobby"}`, `{}`, `{`, document(strings.Repeat("x", 256), "")} {
			w.create(body)
		}
		lobby := decode[[]string](t, w.protection("GET", "resource_set?name=lobby", ""))[0]
		for _, path := range strings.Fields(`/` + doc + ` /` + other + ` /` + lobby + ` /none ? ?deep=true ?name=doc:1 ?name=d*0 ?name=d_c
			?name=DOC:1&exactName=true&deep=true ?type=DO ?scope=sig ?owner=api ?owner=ann ?uri=/lobby ?uri=/lobby/1 ?_id=` + doc + `
			?deep=true&first=2&max=2 ?first=99 ?max=0 ?max=-1 ?max=x`) {
			w.protection("GET", "resource_set"+path, "")
		}

		w.share(doc, "ann", "view", true)
		w.share(doc, "ann", "view", true)
		w.share(doc, "ann", "ship", true)
		w.share(plain, "ann", "view", true)
		w.share(other, "ann", "edit", true)
		w.protection("POST", "permission/ticket", `{"resource":"`+doc+`","requesterName":"sam","scopeName":"print","granted":true}`)
		asked := w.share(doc, "bob", "view", false)
		for _, query := range strings.Fields(`? ?returnNames=true ?resourceId=` + doc + ` ?resourceId=none ?requester=bob ?requester=` + w.userID("ann") + `
			?scopeId=view&granted=true ?owner=api ?granted=true&first=1&max=1 /count?resourceId=` + doc) {
			w.protection("GET", "permission/ticket"+query, "")
		}
		for _, granted := range []string{"true", "false", "true"} {
			w.protection("PUT", "permission/ticket", `{"id":"`+asked+`","granted":`+granted+`}`)
			w.protection("GET", "permission/ticket?requester=bob", "")
		}
		w.protection("DELETE", "permission/ticket/"+asked, "")

		for _, body := range []string{document("doc:1", `,"attributes":{"a":["b"]}`), `{"name":"doc:2","scopes":[{"name":"view"}]}`, `{"name":"lobby"}`} {
			w.protection("PUT", "resource_set/"+doc, body)
			w.protection("GET", "resource_set/"+doc, "")
			w.protection("GET", "permission/ticket?returnNames=true", "")
		}
		w.protection("PUT", "resource_set/none", document("doc:3", ""))
		w.protection("PUT", "resource_set/"+lobby, `{"name":"hall","resource_scopes":["view"]}`)
		w.everyoneAsks("lobby", "hall#view")
		w.protection("DELETE", "resource_set/"+doc, "")
		w.protection("DELETE", "resource_set/"+doc, "")
		w.protection("GET", "permission/ticket", "")
		w.create(`{"name":"overwritten","_id":"` + plain + `"}`)
		w.protection("GET", "resource_set?deep=true", "")

		// These are the parts of an event that a follower reads.
		for _, e := range decode[[]struct {
			OperationType, ResourceType, ResourcePath, Representation string
			AuthDetails                                               struct{ ClientID string }
		}](t, adminGet(w.issuer, w.tokens["api"], "/admin-events?direction=asc").send(t).body) {
			r := decode[struct {
				Name, Type string
				Owner      struct{ ID string }
			}](t, e.Representation)
			w.note(fmt.Sprint(e.OperationType, e.ResourceType, e.ResourcePath, r, r.Owner.ID == e.AuthDetails.ClientID), reply{})
		}
	})
}

func authorizer(t *testing.T, cfg umaauthz.Config) *umaauthz.Authorizer {
	t.Helper()
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = authz.Close(context.Background()) })
	return authz
}

func TestAResourceThatIsListedWithoutItsScopesIsDenied(t *testing.T) {
	kc := umaauthztest.NewServer(t, umaauthztest.WithRealmFile("testdata/objects.json"))
	ann := kc.TokenFor("ann")
	if got := question(kc.Issuer(), "api", ann, "diary").set("response_mode", "permissions").send(t); sortedPairs(t, got.body) != "diary#" {
		t.Fatalf("the diary is listed as %v", got)
	}
	if d := authorizer(t, kc.Config()).Require(t.Context(), ann, "diary", umaauthz.NoScope); d.Allowed || !strings.Contains(d.Detail, "has scopes") {
		t.Errorf("got %+v", d)
	}
}

func TestOneOwnerWinsAnObjectAndAReplicaHearsOfItsEnd(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	store, err := objects.New(kc.Config(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	create := func(owner string) error {
		return store.Create(t.Context(), objects.Object{Name: "doc:1", Owner: owner, Scopes: []string{"view"}})
	}
	if err := create("nobody"); !errors.Is(err, objects.ErrInvalid) {
		t.Errorf("for an unknown owner: %v", err)
	}
	var racers sync.WaitGroup
	var winners atomic.Int32
	for i := range 8 {
		racers.Go(func() {
			if create(kc.UserID(fmt.Sprint("owner", i))) == nil {
				winners.Add(1)
			}
		})
	}
	if racers.Wait(); winners.Load() != 1 {
		t.Fatalf("%d owners created the object", winners.Load())
	}

	cfg := kc.Config()
	cfg.Sync, cfg.CacheTTL = umaauthz.SyncEvents, time.Hour
	replica, bob := authorizer(t, cfg), kc.Token(umaauthztest.User{Name: "bob", Subject: "bobs-id"})
	for _, step := range []struct {
		change func(ctx context.Context, name, scope, user string) error
		want   bool
	}{
		{store.Share, true}, {store.Unshare, false}, {store.Share, true},
		{func(ctx context.Context, name, _, _ string) error { return store.Delete(ctx, name) }, false},
	} {
		if err := step.change(t.Context(), "doc:1", "view", "bobs-id"); err != nil {
			t.Fatal(err)
		}
		changed := time.Now()
		testenv.Eventually(t, "the events are read", func() bool { return replica.Status().Sync.Through.After(changed) })
		if d := replica.Require(t.Context(), bob, "doc:1", "view"); d.Allowed != step.want {
			t.Fatalf("got %+v, want %t", d, step.want)
		}
	}
}
