package umaauthztest_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// A twin is Keycloak or the stand-in, serving testdata/shop.json. It notes each answer.
type twin struct {
	t       *testing.T
	issuer  string
	tokens  map[string]string // by user; "api" is the resource server's own
	logout  func(user string) string
	answers []string
}

// onBoth runs the steps on both servers, and requires the same answers.
func onBoth(t *testing.T, strategy string, steps func(*twin)) {
	server := testenv.Keycloak(t)
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata", "shop.json"))
	if err != nil {
		t.Fatal(err)
	}
	text = []byte(strings.Replace(string(text), "UNANIMOUS", strategy, 1))
	path := filepath.Join(t.TempDir(), "realm.json")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	realm, kc := server.ImportRealm(t, text), umaauthztest.NewServer(t, umaauthztest.WithRealmFile(path))
	ours := &twin{t: t, issuer: kc.Issuer(), logout: func(user string) string {
		token := kc.TokenFor(user)
		kc.Logout(token)
		return token
	}}
	theirs := &twin{t: t, issuer: realm.Issuer(), logout: func(user string) string {
		session := realm.Session(t, user)
		realm.Logout(t, session)
		return session.Access
	}}
	for _, w := range []*twin{ours, theirs} {
		w.tokens = map[string]string{"api": login(t, w.issuer, clientCredentials("api", "api-secret"))}
		for _, user := range []string{"ann", "bob", "sam"} {
			w.tokens[user] = login(t, w.issuer, password(user, user+"-password"))
		}
		steps(w)
	}
	if len(ours.answers) != len(theirs.answers) {
		t.Fatalf("the stand-in gave %d answers, and Keycloak %d", len(ours.answers), len(theirs.answers))
	}
	for i, want := range theirs.answers {
		if ours.answers[i] != want {
			t.Errorf("\nthe stand-in: %.900s\nKeycloak:     %.900s", ours.answers[i], want)
		}
	}
}

var anyID = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// note keeps an answer without what differs from one Keycloak to the next: the ids and the order.
func (w *twin) note(what string, got reply) {
	var body any
	_ = json.Unmarshal([]byte(anyID.ReplaceAllString(got.body, "ID")), &body)
	w.answers = append(w.answers, fmt.Sprintf("%.150s: %d %v", anyID.ReplaceAllString(what, "ID"), got.status, unordered(body)))
}

func unordered(v any) any {
	switch v := v.(type) {
	case map[string]any:
		for key, item := range v {
			v[key] = unordered(item)
		}
	case []any:
		for i, item := range v {
			v[i] = unordered(item)
		}
		slices.SortFunc(v, func(a, b any) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	}
	return v
}

func (w *twin) list(user string, permissions ...string) call {
	return question(w.issuer, "api", w.tokens[user], permissions...).set("response_mode", "permissions")
}

// protection calls the Protection API as the resource server, and returns the body.
func (w *twin) protection(method, path, body string) string {
	w.t.Helper()
	req, err := http.NewRequestWithContext(w.t.Context(), method, w.issuer+"/authz/protection/"+path, strings.NewReader(body))
	if err != nil {
		w.t.Fatal(err)
	}
	req.Header = http.Header{"Authorization": {"Bearer " + w.tokens["api"]}, "Content-Type": {"application/json"}}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		w.t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	text, _ := io.ReadAll(resp.Body)
	w.note(method+" "+path+" "+body, reply{resp.StatusCode, string(text)})
	return string(text)
}
