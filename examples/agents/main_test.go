package main

import (
	"context"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestAgentsPassesItsMatrix(t *testing.T) {
	realm, rbacctl := testenv.Keycloak(t).Personas(t), testenv.Rbacctl(t)
	umaauthztest.NewServer(t).Setenv(t) // empties the developer's own settings
	t.Setenv("RBAC_STATE_DIR", t.TempDir())
	for name, value := range realm.Env() {
		t.Setenv(name, value)
	}
	t.Cleanup(func() { _ = umaauthz.Shutdown(context.Background()) })
	handler, err := newHandler()
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(handler)
	defer server.Close()

	out, err := exec.CommandContext(t.Context(), rbacctl, "matrix", "run", "routes.yaml", "--base-url", server.URL,
		"--personas", "../../testdata/personas.yaml", "--methods", "all", "--param", "id=my-agent").CombinedOutput()
	t.Logf("%s", out)
	if err != nil || !strings.Contains(string(out), "18 passed") {
		t.Errorf("rbacctl did not pass 3 rows for 6 personas: %v", err)
	}

	eve := realm.Token(t, testenv.Eve)
	for path, want := range map[string]string{
		"/api/agents":             `["my-agent"]`,
		"/api/agents/my-agent":    `{"editable":false,"id":"my-agent"}`,
		"/api/agents/other-agent": `{"allowed":false,"reason":"DENY_NO_CAPABILITY"}`,
	} {
		r, w := httptest.NewRequest("GET", path, nil), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer "+eve)
		if handler.ServeHTTP(w, r); strings.TrimSpace(w.Body.String()) != want {
			t.Errorf("%s: got %s, want %s", path, w.Body, want)
		}
	}
}
