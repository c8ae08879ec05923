package umaauthz_test

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/umaauthz"
)

func TestBatchDropsAHitThatAnEventOvertakes(t *testing.T) {
	server := newKeycloak(t)
	s, token := follow(t, server.Config(), umaauthz.SyncEvents), server.Token(issuedAgo(alice, time.Minute))
	s.expect(token, "rag#query", "OK keycloak")
	before := len(server.Requests())
	server.Hang()
	var check sync.WaitGroup
	check.Go(func() {
		for _, d := range s.CheckAll(t.Context(), umaauthz.Request{Token: token}, []umaauthz.Pair{{Resource: "admin_ui", Scope: "view"}, {Resource: "rag", Scope: "query"}}) {
			expect(t, d, "DENY_INVALID_TOKEN local")
		}
	})
	eventually(t, func() bool { return len(server.Requests()) > before })
	s.tell(revocation(feed.SessionEnded, "s-alice"))
	server.Up()
	check.Wait()
}

func TestBatchDropsALocalAllowThatAnEventOvertakes(t *testing.T) {
	server := newKeycloak(t)
	s, token := follow(t, server.Config(), umaauthz.SyncLocal), server.Token(alice)
	before := len(server.Requests())
	server.Hang()
	var check sync.WaitGroup
	check.Go(func() {
		d := s.CheckAll(t.Context(), umaauthz.Request{Token: token}, []umaauthz.Pair{{Resource: "doc", Scope: "view"}, {Resource: "rag", Scope: "query"}})[1]
		if d.Allowed && d.Source == umaauthz.SourceLocal {
			t.Errorf("after the rules changed: %v", d)
		}
	})
	eventually(t, func() bool { return len(server.Requests()) > before })
	s.tell(feed.Change{Kind: feed.RulesChanged, At: time.Now().UnixMilli()})
	server.Up()
	check.Wait()
}

func TestPermissionsRefusesATokenThatAnEventOvertakes(t *testing.T) {
	server := newKeycloak(t)
	s, token := follow(t, server.Config(), umaauthz.SyncEvents), server.Token(issuedAgo(alice, time.Minute))
	server.Hang()
	var check sync.WaitGroup
	check.Go(func() {
		if l, err := s.Permissions(t.Context(), umaauthz.Request{Token: token}); !errors.Is(err, umaauthz.ErrInvalidToken) {
			t.Error(l, err)
		}
	})
	eventually(t, func() bool { return len(server.Requests()) > 0 })
	s.tell(feed.Revocation(feed.RoleLost, alice.Subject, "admin", time.Now().UnixMilli()))
	server.Up()
	check.Wait()
}

func TestAnUncheckedSignatureIsNoWordOfKeycloaks(t *testing.T) {
	server, stranger := newKeycloak(t), newKeycloak(t)
	cfg := server.Config()
	cfg.UnsafeTrustTokens = true
	token := stranger.Token(alice) // another issuer, another key
	start(t, cfg).expect(token, "rag#query", "DENY_INVALID_TOKEN keycloak")
	follow(t, cfg, umaauthz.SyncLocal).expect(token, "rag#query", "DENY_INVALID_TOKEN keycloak")
}

func TestRevocationsReachClaimsOfAnyShape(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.Backend = backendFunc(allowAll)
	s := follow(t, cfg, umaauthz.SyncEvents)
	s.awaitKeys()
	now := time.Now().UnixMilli()
	s.tell(feed.Revocation(feed.RoleLost, bob.Subject, "editor", now), revocation(feed.UserDisabled, alice.Subject))
	s.expect(server.Token(with(bob, map[string]any{"roles": []string{"editor"}})), "rag#query", "DENY_INVALID_TOKEN local")
	s.expect(server.Token(with(bob, map[string]any{"app": map[string]any{"roles": []string{"editor"}}})), "rag#query", "DENY_INVALID_TOKEN local")
	expect(t, s.Check(t.Context(), umaauthz.Request{Claims: map[string]any{"sub": alice.Subject}, Resource: "rag", Scope: "query"}), "DENY_INVALID_TOKEN local")
}
