package objects_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

func TestOnKeycloak(t *testing.T) {
	w := newWorld(t)
	// These need the realm to themselves.
	t.Run("replicas", func(t *testing.T) { testReplicas(t, w) })
	t.Run("pages", func(t *testing.T) { testPages(t, w) })
	t.Run("types", func(t *testing.T) { testTypes(t, w) })
	for name, test := range map[string]func(*testing.T, *world){
		"a life, with every call repeated": testLife,
		"repeats that differ":              testOtherRepeats,
		"unknown users":                    testUnknownUsers,
		"racing creates":                   testRacingCreates,
		"racing shares":                    testRacingShares,
		"calls that are cut off":           testCutOff,
		"requested tickets":                testRequestedTickets,
		"habits of Keycloak":               testHabits,
		"similar names":                    testSimilarNames,
		"resources that are not ours":      testForeignResources,
		"faults of the set-up":             testSetUpFaults,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, w)
		})
	}
}

func testLife(t *testing.T, w *world) {
	var log logBuffer
	cfg := w.cfg
	cfg.Logger = log.logger()
	store, err := objects.New(cfg, w.authz)
	must(t, err)
	ctx, byAnn, name := t.Context(), store.By("ann"), "life:1"
	twice := func(call func() error) {
		t.Helper()
		must(t, errors.Join(call(), call()))
	}

	twice(func() error {
		return store.Create(ctx, objects.Object{Name: name, Owner: w.ann.id, Scopes: []string{"view", "edit", "view"}})
	})
	w.holds(t, w.ann, name, "edit", "view")
	w.holds(t, w.bob, name)
	if got, err := store.Get(ctx, name); err != nil || !reflect.DeepEqual(got, objects.Object{Name: name, Owner: w.ann.id, Scopes: scopes}) {
		t.Errorf("Get gives %+v, %v", got, err)
	}

	twice(func() error { return byAnn.Share(ctx, name, "view", w.bob.id) })
	twice(func() error { return byAnn.Share(ctx, name, "edit", w.cat.id) })
	twice(func() error { return byAnn.Share(ctx, name, "view", w.ann.id) })
	w.holds(t, w.bob, name, "view")
	w.holds(t, w.cat, name, "edit")
	w.holds(t, w.auditor, name)
	rows, err := umaauthz.Filter(ctx, w.authz, umaauthz.Request{Token: w.cat.token}, scopes, func(scope string) umaauthz.Pair {
		return umaauthz.Pair{Resource: name, Scope: scope}
	})
	if err != nil || !slices.Equal(rows, []string{"edit"}) {
		t.Errorf("Filter gives %v, %v", rows, err)
	}

	wantError(t, byAnn.Unshare(ctx, name, "view", w.ann.id), objects.ErrConflict, "owns")
	wantError(t, byAnn.Unshare(ctx, name, "view", "bob"), objects.ErrInvalid, "user's name")
	wantError(t, byAnn.Unshare(ctx, name, "veiw", w.bob.id), objects.ErrInvalid, "no scope")
	twice(func() error { return byAnn.Unshare(ctx, name, "view", w.bob.id) })
	w.holds(t, w.bob, name)
	w.holds(t, w.cat, name, "edit")
	w.holds(t, w.ann, name, "edit", "view")

	twice(func() error { return byAnn.Delete(ctx, name) })
	w.holds(t, w.ann, name)
	_, err = store.Get(ctx, name)
	wantError(t, err, objects.ErrNotFound, name)
	wantError(t, store.Share(ctx, name, "view", w.bob.id), objects.ErrNotFound, name)
	wantError(t, store.Unshare(ctx, name, "view", w.bob.id), objects.ErrNotFound, name)

	want := strings.NewReplacer("ANN", w.ann.id, "BOB", w.bob.id, "CAT", w.cat.id).Replace(
		`msg="object created" resource=life:1 owner=ANN scopes=edit,view type="" by=api
msg="object shared" resource=life:1 scope=view with=BOB by=ann
msg="object shared" resource=life:1 scope=edit with=CAT by=ann
msg="object unshared" resource=life:1 scope=view with=BOB by=ann
msg="object deleted" resource=life:1 owner=ANN by=ann
`)
	if log.String() != want {
		t.Errorf("the log is\n%swant\n%s", log.String(), want)
	}

	must(t, w.create(t, name, w.bob))
	w.holds(t, w.bob, name, "edit", "view")
	w.holds(t, w.ann, name)
	w.holds(t, w.cat, name)
}

func testOtherRepeats(t *testing.T, w *world) {
	must(t, w.create(t, "repeat:1", w.ann))
	before := w.resources(t, "repeat:1")
	for text, o := range map[string]objects.Object{
		"another owner": {Owner: w.bob.id, Scopes: scopes},
		"the scopes":    {Owner: w.ann.id, Scopes: []string{"view"}},
		"the type":      {Owner: w.ann.id, Scopes: scopes, Type: "report"},
	} {
		o.Name = "repeat:1"
		wantError(t, w.store.Create(t.Context(), o), objects.ErrConflict, text)
	}
	if after := w.resources(t, "repeat:1"); !reflect.DeepEqual(before, after) {
		t.Errorf("%v became %v", before, after)
	}
	w.holds(t, w.bob, "repeat:1")
}

func testTypes(t *testing.T, w *world) {
	must(t, w.store.Create(t.Context(), objects.Object{Name: "typed:1", Owner: w.ann.id, Scopes: scopes, Type: "report"}))
	must(t, w.store.Share(t.Context(), "typed:1", "view", w.cat.id))
	for _, c := range []struct {
		strategy string
		auditor  []string
	}{{"AFFIRMATIVE", scopes}, {"UNANIMOUS", nil}} {
		w.load(t, c.strategy)
		w.authz.ForgetResource("typed:1")
		w.holds(t, w.auditor, "typed:1", c.auditor...)
		w.holds(t, w.ann, "typed:1", "edit", "view")
		w.holds(t, w.cat, "typed:1", "view")
		w.holds(t, w.bob, "typed:1")
	}

	w.realm.Admin(t, http.MethodPost, w.serverPath+"/resource", map[string]any{"name": "album:1", "type": "album", "owner": w.cat.id}, nil)
	err := w.store.Create(t.Context(), objects.Object{Name: "typed:2", Owner: w.ann.id, Scopes: scopes, Type: "album"})
	wantError(t, err, objects.ErrConflict, "inherit")
}

func testUnknownUsers(t *testing.T, w *world) {
	wantError(t, w.create(t, "nobody:1", user{id: "ann"}), objects.ErrInvalid, "no user with that id")
	if left := w.resources(t, "nobody:1"); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}

	// An object outlives its owner, and a repeat must not take it from those it is shared with.
	w.realm.Admin(t, http.MethodPost, "/users", map[string]any{"username": "leaver"}, nil)
	leaver := user{id: w.realm.UserID(t, "leaver")}
	must(t, w.create(t, "nobody:1", leaver))
	wantError(t, w.store.Share(t.Context(), "nobody:1", "view", "bob"), objects.ErrInvalid, "no user with that id")
	must(t, w.store.Share(t.Context(), "nobody:1", "view", w.bob.id))
	w.realm.Admin(t, http.MethodDelete, "/users/"+leaver.id, nil, nil)
	wantError(t, w.create(t, "nobody:1", leaver), objects.ErrInvalid, "no user with that id")
	w.holds(t, w.bob, "nobody:1", "view")
	must(t, w.store.Delete(t.Context(), "nobody:1"))
}

func testRacingCreates(t *testing.T, w *world) {
	for round := range 3 {
		name := fmt.Sprint("race:", round)
		byAnn, byBob := func() error { return w.create(t, name, w.ann) }, func() error { return w.create(t, name, w.bob) }
		errs, winner, loser := together(byAnn, byBob, byAnn, byBob), w.ann, w.bob
		if errs[0] != nil {
			errs, winner, loser = []error{errs[1], errs[0], errs[3], errs[2]}, w.bob, w.ann
		}
		must(t, errors.Join(errs[0], errs[2]))
		wantError(t, errs[1], objects.ErrConflict, "another owner")
		wantError(t, errs[3], objects.ErrConflict, "another owner")
		w.holds(t, winner, name, "edit", "view")
		w.holds(t, loser, name)
	}

	// Different objects clash too, when each adds the same new scope to the realm.
	var creates []func() error
	for i := range 4 {
		creates = append(creates, func() error {
			return w.store.Create(t.Context(), objects.Object{Name: fmt.Sprint("newscope:", i), Owner: w.ann.id, Scopes: []string{"brand_new"}})
		})
	}
	must(t, errors.Join(together(creates...)...))
}

// Keycloak keeps one policy for all of a user's tickets on a resource, and edits it without a lock.
func testRacingShares(t *testing.T, w *world) {
	for round := range 3 {
		name := fmt.Sprint("shares:", round)
		must(t, w.create(t, name, w.ann))
		call := func(method func(*objects.Store, context.Context, string, string, string) error, scope string) func() error {
			return func() error { return method(w.store, t.Context(), name, scope, w.bob.id) }
		}
		share, unshare := (*objects.Store).Share, (*objects.Store).Unshare
		must(t, errors.Join(together(call(share, "view"), call(share, "view"), call(share, "edit"))...))
		w.holds(t, w.bob, name, "edit", "view")
		must(t, errors.Join(together(call(unshare, "view"), call(unshare, "view"), call(unshare, "edit"))...))
		w.holds(t, w.bob, name)
		must(t, call(share, "view")())
		must(t, errors.Join(together(call(unshare, "view"), call(share, "edit"))...))
		w.holds(t, w.bob, name, "edit")
		w.holds(t, w.ann, name, "edit", "view")
	}
}

func testCutOff(t *testing.T, w *world) {
	var wire cable
	w = w.process(t, func(cfg *umaauthz.Config) { cfg.HTTPClient = &http.Client{Transport: &wire} })
	for requests, wasCut := int64(1), true; wasCut; requests++ {
		name, ctx := fmt.Sprint("cut:", requests), t.Context()
		wasCut = false
		cutAndRepeat := func(call func() error) error {
			wire.left.Store(requests)
			if err := call(); err != nil && strings.Contains(err.Error(), "cable") {
				wasCut = true
			}
			wire.left.Store(math.MaxInt64)
			return call()
		}
		wantError(t, cutAndRepeat(func() error { return w.create(t, name, user{id: "nobody"}) }), objects.ErrInvalid, "no user")
		must(t, cutAndRepeat(func() error { return w.create(t, name, w.ann) }))
		w.holds(t, w.ann, name, "edit", "view")
		must(t, cutAndRepeat(func() error { return w.store.Share(ctx, name, "view", w.bob.id) }))
		w.holds(t, w.bob, name, "view")
		id := w.resources(t, name)[0]["_id"]
		must(t, cutAndRepeat(func() error { return w.store.Unshare(ctx, name, "view", w.bob.id) }))
		w.holds(t, w.bob, name)
		if left := w.resources(t, fmt.Sprint(id)); len(left) > 0 {
			t.Errorf("a signal is left behind: %v", left)
		}
		must(t, cutAndRepeat(func() error { return w.store.Delete(ctx, name) }))
		w.holds(t, w.ann, name)
		if !wasCut && requests < 5 {
			t.Errorf("no call has %d requests", requests)
		}
	}
}

func testRequestedTickets(t *testing.T, w *world) {
	must(t, w.create(t, "asked:1", w.ann))
	service := w.realm.Login(t, "api", secret, "", "").Access
	for _, scope := range scopes {
		request := map[string]any{"resource": w.resources(t, "asked:1")[0]["_id"], "requester": w.bob.id, "scopeName": scope, "granted": false}
		if status, body := w.realm.Protection(t, service, http.MethodPost, "/permission/ticket", request); status != http.StatusOK {
			t.Fatalf("%d %s", status, body)
		}
	}
	w.holds(t, w.bob, "asked:1")
	must(t, w.store.Share(t.Context(), "asked:1", "view", w.bob.id))
	w.holds(t, w.bob, "asked:1", "view")
	grants, _, err := w.store.Grants(t.Context(), objects.Query{Name: "asked:1", User: w.bob.id}, objects.Page{})
	if want := []objects.Grant{{Name: "asked:1", Scope: "view", User: w.bob.id, Owner: w.ann.id}}; err != nil || !slices.Equal(grants, want) {
		t.Errorf("got %v, %v, want %v", grants, err, want)
	}
	must(t, w.store.Unshare(t.Context(), "asked:1", "view", w.bob.id))
	w.holds(t, w.bob, "asked:1")
}

func testSimilarNames(t *testing.T, w *world) {
	w = w.process(t, func(cfg *umaauthz.Config) { cfg.NameRules = umaauthz.NameRulesKeycloak })
	must(t, w.create(t, "like:ab", w.ann))
	for _, name := range []string{"like:AB", "like:a", "like:a_", "like:%", "like:*", `like:a\b`, "like:a+b &c=/é?"} {
		must(t, w.store.Delete(t.Context(), name))
		wantError(t, w.store.Share(t.Context(), name, "view", w.cat.id), objects.ErrNotFound, "")
		must(t, w.create(t, name, w.bob))
		w.holds(t, w.bob, name, "edit", "view")
		w.holds(t, w.ann, name)
	}
	w.holds(t, w.ann, "like:ab", "edit", "view")
	w.holds(t, w.bob, "like:ab")

	// A check by id is cached under the id.
	id := fmt.Sprint(w.resources(t, "like:a+b")[0]["_id"])
	must(t, w.store.Share(t.Context(), "like:a+b &c=/é?", "view", w.cat.id))
	w.holds(t, w.cat, id, "view")
	must(t, w.store.Unshare(t.Context(), "like:a+b &c=/é?", "view", w.cat.id))
	w.holds(t, w.cat, id)
}

func testForeignResources(t *testing.T, w *world) {
	ctx := t.Context()
	must(t, w.create(t, "future:1", w.ann))
	w.edit(t, "future:1", func(r map[string]any) { r["attributes"].(map[string]any)["umaauthz.version"] = []string{"2"} })
	for name, text := range map[string]string{"page:home": "no object", "future:1": "format"} {
		wantError(t, w.create(t, name, w.ann), objects.ErrConflict, text)
		wantError(t, w.store.Share(ctx, name, "view", w.bob.id), objects.ErrConflict, text)
		wantError(t, w.store.Unshare(ctx, name, "view", w.bob.id), objects.ErrConflict, text)
		wantError(t, w.store.Delete(ctx, name), objects.ErrConflict, text)
	}
	wantError(t, w.store.Delete(ctx, "admin_ui"), objects.ErrConflict, "no object")

	// A user's own resource is no object, whatever its attributes say.
	w.realm.Admin(t, http.MethodPost, w.serverPath+"/resource", map[string]any{
		"name": "theirs:1", "owner": w.cat.id, "ownerManagedAccess": true, "scopes": []any{map[string]any{"name": "view"}},
		"attributes": map[string][]string{"umaauthz.owner": {w.ann.id}, "umaauthz.version": {"1"}},
	}, nil)
	wantError(t, w.create(t, "theirs:1", w.ann), objects.ErrConflict, "a user owns")
	wantError(t, w.store.Share(ctx, "theirs:1", "view", w.bob.id), objects.ErrNotFound, "")
	must(t, w.store.Delete(ctx, "theirs:1"))
	theirs := w.resources(t, "theirs:1")
	if len(theirs) != 1 {
		t.Fatalf("the user's resource became %v", theirs)
	}
	w.realm.Share(t, "auditor", fmt.Sprint(theirs[0]["_id"]), "view")
	grants, _, err := w.store.Grants(ctx, objects.Query{User: w.auditor.id}, objects.Page{})
	if err != nil || slices.ContainsFunc(grants, func(g objects.Grant) bool { return g.Name == "theirs:1" }) {
		t.Errorf("got %v, %v", grants, err)
	}
}

func testSetUpFaults(t *testing.T, w *world) {
	for text, edit := range map[string]func(*umaauthz.Config){
		"Remote resource management": func(cfg *umaauthz.Config) { cfg.ResourceServerID = "locked" },
		"is no resource server":      func(cfg *umaauthz.Config) { cfg.ResourceServerID = "follower" },
		"RBAC_SERVICE_CLIENT_SECRET": func(cfg *umaauthz.Config) { cfg.ServiceClientSecret = "wrong-" + secret },
		"KEYCLOAK_REALM":             func(cfg *umaauthz.Config) { cfg.Realm += "-not" },
	} {
		err := w.process(t, edit).create(t, "fault:1", w.ann)
		wantError(t, err, nil, text)
		if errors.Is(err, umaauthz.ErrOutage) || errors.Is(err, objects.ErrInvalid) || strings.Contains(fmt.Sprint(err), secret) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func testPages(t *testing.T, w *world) {
	const count = 104 // Keycloak lists 100 unless it is told otherwise.
	ctx := t.Context()
	var want []string
	var resources []any
	for i := range count {
		want = append(want, fmt.Sprintf("many:%03d", i))
		resources = append(resources, map[string]any{
			"name": want[i], "ownerManagedAccess": true, "scopes": []any{map[string]any{"name": "view"}},
			"attributes": map[string][]string{"umaauthz.owner": {w.cat.id}, "umaauthz.version": {"1"}},
		})
	}
	w.load(t, "UNANIMOUS", resources...)
	for _, size := range []int{0, 13, count, 1000} {
		var got []string
		for page := (objects.Page{Size: size}); ; {
			listed, next, err := w.store.List(ctx, page)
			must(t, err)
			if next != "" && len(listed) != cmp.Or(size, 100) {
				t.Errorf("a page of size %d has %d objects, and is not the last", size, len(listed))
			}
			for _, o := range listed {
				got = append(got, o.Name)
			}
			if page.After = next; next == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("pages of size %d give %v", size, got)
		}
	}

	must(t, w.create(t, "mine:1", w.bob))
	for _, name := range want[:4] {
		must(t, w.store.Share(ctx, name, "view", w.bob.id))
	}
	for q, want := range map[objects.Query]string{
		{User: w.bob.id}:                "many:000#view many:001#view many:002#view many:003#view mine:1#edit mine:1#view",
		{User: w.bob.id, Scope: "edit"}: "mine:1#edit",
		{User: w.bob.id, Scope: "none"}: "",
		{Name: "mine:1"}:                "mine:1#edit mine:1#view",
		{User: "nobody"}:                "",
	} {
		var got []string
		for page := (objects.Page{Size: 2}); ; {
			grants, next, err := w.store.Grants(ctx, q, page)
			must(t, err)
			for _, g := range grants {
				got = append(got, g.Name+"#"+g.Scope)
			}
			if page.After = next; next == "" {
				break
			}
		}
		if slices.Sort(got); strings.Join(got, " ") != want {
			t.Errorf("%+v gives %v, want %s", q, got, want)
		}
	}
	_, _, err := w.store.Grants(ctx, objects.Query{User: "bob"}, objects.Page{})
	wantError(t, err, objects.ErrInvalid, "user's name")
}

// The manual warns of both.
func testHabits(t *testing.T, w *world) {
	object := objects.Object{Name: "habit:1", Owner: w.ann.id, Scopes: []string{"fragile"}}
	must(t, w.store.Create(t.Context(), object))
	if !w.check(t, user{token: w.realm.Login(t, w.cfg.ResourceServerID, w.cfg.ServiceClientSecret, "", "").Access}, object.Name, "fragile").Allowed {
		t.Error("the service account no longer counts as an owner")
	}

	w.realm.Admin(t, http.MethodPost, w.serverPath+"/resource", map[string]any{"name": "habit:page", "scopes": []any{map[string]any{"name": "fragile"}}}, nil)
	w.edit(t, "habit:page", func(page map[string]any) { page["scopes"] = []any{} })
	if w.check(t, w.ann, object.Name, "fragile").Allowed {
		t.Error("a scope that is taken off one resource no longer takes its tickets along")
	}
	must(t, w.store.Create(t.Context(), object))
	if d := w.check(t, w.ann, object.Name, "fragile"); !d.Allowed {
		t.Errorf("a repeated Create did not restore the owner's scope: %v", d)
	}
}
