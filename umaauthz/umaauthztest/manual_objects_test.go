package umaauthztest_test

import (
	"context"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestWhatBobMayDo(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "lobby") // a resource without scopes
	kc.GrantIf("bob", map[string]string{"region": "north"}, "order#view")

	cfg := kc.Config()
	cfg.PushAttributes = true
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = authz.Close(context.Background()) })
	store, err := objects.New(cfg, authz)
	if err != nil {
		t.Fatal(err)
	}
	doc := objects.Object{Name: "doc:1", Owner: kc.UserID("ann"), Scopes: []string{"view", "edit"}}
	if err := store.Create(t.Context(), doc); err != nil {
		t.Fatal(err)
	}
	if err := store.Share(t.Context(), "doc:1", "view", kc.UserID("bob")); err != nil {
		t.Fatal(err)
	}

	bob := kc.Token(umaauthztest.User{Name: "bob"})
	expect := func(allowed bool, resource, scope string, attributes map[string]any) {
		d := authz.Check(t.Context(), umaauthz.Request{Token: bob, Resource: resource, Scope: scope, Attributes: attributes})
		if d.Allowed != allowed {
			t.Errorf("%s %s %v: %s %s", resource, scope, attributes, d.Reason, d.Detail)
		}
	}
	expect(true, "doc:1", "view", nil)
	expect(false, "doc:1", "edit", nil)
	expect(true, "order", "view", map[string]any{"region": "north"})
	expect(false, "order", "view", map[string]any{"region": "south"})
	expect(true, "lobby", umaauthz.NoScope, nil)
	expect(false, "doc:1", umaauthz.NoScope, nil)
}
