package integration_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

func expectBatch(t *testing.T, a *umaauthz.Authorizer, token, pairs string, want ...outcome) {
	t.Helper()
	for i, d := range a.CheckAll(t.Context(), umaauthz.Request{Token: token}, asPairs(strings.Fields(pairs)...)) {
		expect(t, d, want[i])
	}
}

// TestBatchTraps has a PERMISSIVE realm in which ann holds the role admin, and no policy but "yes" passes.
func TestBatchTraps(t *testing.T) {
	t.Parallel()
	var file map[string]any
	readJSON(t, recorded("batch-traps.realm.json"), &file)
	realm := testenv.Keycloak(t).ImportRealm(t, file)
	ann, ids := realm.Token(t, "ann"), resourceIDs(t, realm)
	a := service(t, realm.Env(), keycloakNames, uncached)

	t.Run("an id beside the name", func(t *testing.T) {
		expectBatch(t, a, ann, "doc#edit "+ids["doc"]+"#view", noCapability, granted)
		expectBatch(t, a, ann, ids["doc"]+"#edit doc#view", noCapability, granted)
	})
	t.Run("a policy that throws opens no fallback for others", func(t *testing.T) {
		a := serviceWithKeys(t, realm.Env(), withFallback())
		expect(t, a.Require(t.Context(), ann, "broken", "view"), unavailable, "500")
		expect(t, viewAdminUI(t, a, ann), noCapability)
		expectBatch(t, a, ann, "admin_ui#view broken#view doc#view", noCapability, unavailable, granted)
	})
	t.Run("a scope that only PERMISSIVE allows", func(t *testing.T) {
		expect(t, a.Require(t.Context(), ann, "bare", "view"), granted)
		expectBatch(t, a, ann, "bare#view doc#view", granted, granted)
		expectBatch(t, a, ann, "bare#view bare#purge", noCapability, noCapability)
		// The remedy of docs/batches.md.
		realm.Admin(t, http.MethodPost, authzPath(t, realm)+"/permission/scope",
			map[string]any{"name": "open", "resources": []string{"bare"}, "scopes": []string{"view"}, "policies": []string{"yes"}}, nil)
		expectBatch(t, a, ann, "bare#view bare#purge", granted, noCapability)
	})
	t.Run("permission tickets", func(t *testing.T) { sharedByTicket(t, realm, ann, ids["shared"]) })
	t.Run("logout", func(t *testing.T) { forgottenAtLogout(t, realm) })
	t.Run("logout during a batch", func(t *testing.T) { forgottenInFlight(t, realm) })
}

func sharedByTicket(t *testing.T, realm *testenv.Realm, ann, resourceID string) {
	body := `{"resource":"` + resourceID + `","requesterName":"ann","scopeName":"view","granted":true}`
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, realm.Issuer()+"/authz/protection/permission/ticket", strings.NewReader(body))
	must(t, err)
	req.Header.Set("Authorization", "Bearer "+realm.Token(t, "app"))
	req.Header.Set("Content-Type", "application/json")
	reply, err := http.DefaultClient.Do(req)
	must(t, err)
	must(t, reply.Body.Close())
	if reply.StatusCode != http.StatusOK {
		t.Fatalf("sharing got status %d", reply.StatusCode)
	}

	exact := service(t, realm.Env(), env{"RBAC_EXACT_SCOPES": "true"})
	expect(t, exact.Require(t.Context(), ann, "shared", "view"), granted)
	expect(t, exact.Require(t.Context(), ann, "shared", "edit"), noCapability)
	expectBatch(t, exact, ann, "shared#view shared#edit", cached, noCapability)

	plain := service(t, realm.Env())
	expectBatch(t, plain, ann, "shared#edit doc#view", noCapability, granted)
	expectBatch(t, plain, ann, "shared#view shared#edit", granted, noCapability)
	listing, err := plain.Permissions(t.Context(), umaauthz.Request{Token: ann})
	if !errors.Is(err, umaauthz.ErrOutage) || len(listing.Pairs) > 0 {
		t.Errorf("with a policy that throws, the listing is %v, %v", listing, err)
	}
	expect(t, service(t, realm.Env(), keycloakNames).Require(t.Context(), ann, "shared", "edit"), noCapability)
	// A bare name goes unconfirmed, so this is Keycloak's wrong true, which then reaches a batch through the cache.
	expect(t, plain.Require(t.Context(), ann, "shared", "edit"), granted)
	expectBatch(t, plain, ann, "shared#view shared#edit", cached, cached)

	realm.Admin(t, http.MethodDelete, authzPath(t, realm)+"/resource/"+resourceIDs(t, realm)["broken"], nil, nil)
	listing, err = plain.Permissions(t.Context(), umaauthz.Request{Token: ann})
	must(t, err)
	if shared := asPairs("shared#view", "shared#edit"); !slices.Contains(listing.Pairs, shared[0]) || slices.Contains(listing.Pairs, shared[1]) {
		t.Errorf("got %v", listing)
	}
}

const annsPairs = "doc#view wiki#view"

func forgottenAtLogout(t *testing.T, realm *testenv.Realm) {
	a, session, other := service(t, realm.Env()), realm.Session(t, "ann"), realm.Token(t, "ann")
	expectBatch(t, a, session.Access, annsPairs, granted, granted)
	expectBatch(t, a, other, annsPairs, granted, granted)
	realm.Logout(t, session)
	expectBatch(t, a, session.Access, annsPairs, cached, cached)
	a.Forget(session.Access)
	expectBatch(t, a, session.Access, annsPairs, rejected, rejected)
	expectBatch(t, a, other, annsPairs, cached, cached)
	if _, err := a.Permissions(t.Context(), umaauthz.Request{Token: session.Access}); !errors.Is(err, umaauthz.ErrInvalidToken) {
		t.Errorf("the listing gave %v", err)
	}
}

// A lateTransport holds back Keycloak's answers until release is closed.
type lateTransport struct {
	answered context.CancelFunc
	release  chan struct{}
}

func (l lateTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	reply, err := http.DefaultTransport.RoundTrip(req)
	l.answered()
	select {
	case <-l.release:
	case <-req.Context().Done():
	}
	return reply, err
}

func forgottenInFlight(t *testing.T, realm *testenv.Realm) {
	answered, tell := context.WithCancel(t.Context())
	defer tell()
	late, done := lateTransport{tell, make(chan struct{})}, make(chan []umaauthz.Decision, 1)
	cfg := configOf(t, realm.Env())
	cfg.HTTPClient = &http.Client{Transport: late}
	a, session := open(t, cfg), realm.Session(t, "ann")
	go func() {
		done <- a.CheckAll(t.Context(), umaauthz.Request{Token: session.Access}, asPairs(strings.Fields(annsPairs)...))
	}()
	<-answered.Done()
	realm.Logout(t, session)
	a.Forget(session.Access)
	close(late.release)
	for _, d := range <-done {
		expect(t, d, granted)
	}
	expectBatch(t, a, session.Access, annsPairs, rejected, rejected)
}
