package umaauthztest_test

import (
	"context"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestBobMayOnlyQuery(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")
	kc.Define("rag#admin")
	token := kc.Token(umaauthztest.User{Name: "bob"})

	authz, err := umaauthz.New(kc.Config())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = authz.Close(context.Background()) })

	if d := authz.Require(t.Context(), token, "rag", "query"); !d.Allowed {
		t.Errorf("rag#query: %s", d.Detail)
	}
	if d := authz.Require(t.Context(), token, "rag", "admin"); d.Reason != umaauthz.ReasonNoCapability {
		t.Errorf("rag#admin: %s", d.Reason)
	}

	kc.Down()
	if d := authz.Require(t.Context(), token, "rag", "admin"); d.Reason != umaauthz.ReasonPDPUnavailable {
		t.Errorf("in an outage: %s", d.Reason)
	}
}
