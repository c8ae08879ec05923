package main

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

func TestDocumentsOnKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	s, err := newService(umaauthz.Config{
		KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID,
		ServiceClientSecret: "caipe-platform-dev-secret", Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.authz.Close(context.Background()) })
	routes := s.routes()
	call := func(token, method, path string, status int, want string) []byte {
		t.Helper()
		r, w := httptest.NewRequest(method, path, strings.NewReader("Hello")), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer "+token)
		if routes.ServeHTTP(w, r); w.Code != status || !strings.Contains(w.Body.String(), want) {
			t.Fatalf("%s %s gives %d %s, want %d %s", method, path, w.Code, w.Body, status, want)
		}
		return w.Body.Bytes()
	}
	owner, guest, stranger := realm.Token(t, testenv.Bob), realm.Token(t, testenv.Dave), realm.Token(t, testenv.Alice)

	call("forged", "POST", "/documents", http.StatusUnauthorized, "")
	var made struct{ ID string }
	if err := json.Unmarshal(call(owner, "POST", "/documents", http.StatusCreated, ""), &made); err != nil {
		t.Fatal(err)
	}
	document := "/documents/" + made.ID
	share := document + "/readers/" + realm.UserID(t, testenv.Dave)
	call(owner, "GET", document, http.StatusOK, "Hello")
	call(guest, "GET", document, http.StatusForbidden, "")
	call(guest, "PUT", share, http.StatusForbidden, "")

	call(owner, "PUT", share, http.StatusOK, "")
	call(guest, "GET", document, http.StatusOK, "Hello")
	call(guest, "GET", "/documents", http.StatusOK, made.ID)
	call(guest, "DELETE", document, http.StatusForbidden, "")
	call(guest, "PUT", document+"/readers/"+realm.UserID(t, testenv.Alice), http.StatusForbidden, "")
	call(stranger, "GET", document, http.StatusForbidden, "")
	call(stranger, "GET", "/documents", http.StatusOK, `"ids":[]`)
	call(owner, "PUT", document+"/readers/nobody", http.StatusBadRequest, "")
	call(owner, "DELETE", document+"/readers/"+realm.UserID(t, testenv.Bob), http.StatusConflict, "")

	call(owner, "DELETE", share, http.StatusOK, "")
	call(guest, "GET", document, http.StatusForbidden, "")
	call(guest, "GET", "/documents", http.StatusOK, `"ids":[]`)

	call(owner, "DELETE", document, http.StatusOK, "")
	call(owner, "GET", document, http.StatusForbidden, "")
}

func TestAuthorizationTakesUnder30Lines(t *testing.T) {
	read := func(name string) string {
		source, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		return string(source)
	}
	_, code, _ := strings.Cut(read("access.go"), "\n)\n") // what follows the imports
	if lines := len(regexp.MustCompile(`(?m)^.+$`).FindAllString(code, -1)); lines == 0 || lines >= 30 {
		t.Errorf("access.go has %d lines that are not blank", lines)
	}
	if stray := regexp.MustCompile(`httpauthz|s\.store|s\.authz`).FindString(read("documents.go")); stray != "" {
		t.Errorf("documents.go uses %s, which belongs in access.go", stray)
	}
}
