package umaauthz_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestTheShadowIsComparedAndChangesNothing(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.Shadow = backendFunc(func(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		if q.Token != "" || q.Subject != "f:b-2" || q.Resource == "nope" {
			return umaauthz.Answer{}, errors.New("no answer")
		}
		return umaauthz.Answer{Allowed: q.Resource == "rag"}, nil
	})
	s, token := start(t, cfg), server.Token(bob)
	s.expect(token, "rag#query", "OK keycloak")
	s.expect(token, "rag#query", "OK cache")
	s.expectAll(token, pairsOf("admin_ui#view", "rag#admin", "nope#view"), denied)
	s.expect("junk", "rag#query", "DENY_INVALID_TOKEN keycloak")
	eventually(t, func() bool { return strings.Count(s.logged(), "the shadow engine") == 2 })
	events := s.trail()
	if got, want := *s.Status().Shadow, (umaauthz.ShadowStatus{Name: "fake", Agreed: 2, Disagreed: 1, Failed: 1}); got != want || len(events) != 6 {
		t.Errorf("got %+v and %d events", got, len(events))
	}
	if !strings.Contains(s.logged(), `disagrees" resource=rag scope=admin userId=f:b-2 engine=keycloak allowed=false shadow=fake`) {
		t.Errorf("the log is %s", s.logged())
	}
}

func TestKeycloakCanBeTheShadow(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.Backend, cfg.ShadowKeycloak = backendFunc(allowAll), true
	s := start(t, cfg)
	s.expect(server.Token(bob), "rag#admin", "OK fake")
	eventually(t, func() bool { return s.Status().Shadow.Disagreed == 1 })
}

func TestAShadowThatHangsDelaysNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: tokenBackend{allowAll}, Shadow: tokenBackend{hang}})
		began := time.Now()
		for n := range 2000 {
			s.expect(fmt.Sprint("token", n), "rag#query", "OK fake")
		}
		if dropped := s.Status().Shadow.Dropped; time.Since(began) != 0 || dropped < 900 {
			t.Errorf("waited %v by the fake clock, and dropped %d", time.Since(began), dropped)
		}
	})
}

func hang(ctx context.Context, _ umaauthz.Query) (umaauthz.Answer, error) {
	<-ctx.Done()
	return umaauthz.Answer{}, ctx.Err()
}
