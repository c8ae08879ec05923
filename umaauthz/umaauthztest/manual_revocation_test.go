package umaauthztest_test

import (
	"context"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestALogoutEndsACachedAllow(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")
	token := kc.Token(umaauthztest.User{Name: "bob"})

	cfg := kc.Config()
	cfg.Sync = umaauthz.SyncEvents
	cfg.CacheTTL = time.Hour // Only an event can end the allow in time.
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = authz.Close(context.Background()) })
	if d := authz.Require(t.Context(), token, "rag", "query"); !d.Allowed {
		t.Fatalf("before the logout: %s", d.Detail)
	}

	kc.Logout(token)
	for changed := time.Now(); !authz.Status().Sync.Through.After(changed); time.Sleep(10 * time.Millisecond) {
		if time.Since(changed) > time.Minute {
			t.Fatalf("the events are not read: %s", authz.Status().Sync.Problem)
		}
	}
	if d := authz.Require(t.Context(), token, "rag", "query"); d.Reason != umaauthz.ReasonInvalidToken {
		t.Errorf("after the logout: %s", d.Reason)
	}
}
