package matrixcmd

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/personas"
	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

func against(realm *testenv.Realm) clitest.Command {
	cmd := clitest.Command{New: New}
	for name, value := range realm.Env() {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	return cmd
}

func TestRealKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	cmd := against(realm)
	testdata := func(name string) string { return filepath.Join(testenv.Root(), "testdata", name) }
	who := "--personas=" + testdata("personas.yaml")
	cmd.Run(t, "lint", testdata("matrix.yaml"), "--realm-file", testdata("realm.json")).Want(t, app.OK)
	cmd.Run(t, "run", testdata("matrix.yaml"), who).Want(t, app.OK, "72 passed, 0 failed, 0 skipped")

	authorizer, err := umaauthz.New(umaauthz.Config{KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID})
	if err != nil {
		t.Fatal(err)
	}
	defer authorizer.Close(t.Context())
	// This service guards ingesting with the pair for querying, which Keycloak's answers cannot show.
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !authorizer.Require(r.Context(), strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), "rag", "query").Allowed {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	defer site.Close()
	path := file(t, row("ingest", "GET /ingest", "rag#ingest", testenv.Carol+": "+allow+", "+testenv.Bob+": "+deny))
	cmd.Run(t, "run", path, who, "--base-url", site.URL).
		Want(t, app.Failed, "keycloak: 2 passed", "service: 1 passed, 1 failed", "bob_chat_user (line 3): expected 403, got 200")
}

// BenchmarkRun times the whole command on 1,000 rows of six personas, beside its distinct
// requests sent raw. Both sides have their tokens already.
func BenchmarkRun(b *testing.B) {
	const rows, concurrency = 1000, 8
	realm := testenv.Keycloak(b).Personas(b)
	var clients []struct{ ID string }
	realm.Admin(b, http.MethodGet, "/clients?clientId="+realm.ResourceServerID, nil, &clients)
	var resources []any
	for i := range rows {
		resources = append(resources, map[string]any{"name": fmt.Sprint("r", i), "scopes": []any{map[string]any{"name": "use"}}})
	}
	realm.Admin(b, http.MethodPost, "/clients/"+clients[0].ID+"/authz/resource-server/import", map[string]any{"resources": resources}, nil)

	for _, pairs := range []int{40, 200, rows} {
		b.Run(fmt.Sprint(pairs, "-pairs"), func(b *testing.B) {
			cmd := against(realm)
			var requests [][2]string
			expectations := ""
			for _, name := range testenv.PersonaNames() {
				token := realm.Token(b, name)
				cmd.Env = append(cmd.Env, personas.TokenVariable(name)+"="+token)
				expectations += "      " + name + ":\n        status: 403\n        reason: DENY_NO_CAPABILITY\n"
				for i := range pairs {
					requests = append(requests, [2]string{token, fmt.Sprintf("r%d#use", i)})
				}
			}
			lines := make([]string, rows)
			for i := range lines {
				lines[i] = fmt.Sprintf("  - id: row-%d\n    surface: rag\n    method: GET\n    path: /%[1]d\n    resource: r%d\n    scope: use\n    expectations:\n%s", i, i%pairs, expectations)
			}
			path := file(b, lines...)
			client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: concurrency}}
			defer client.CloseIdleConnections()
			raw := func(int) {
				each(b.Context(), requests, concurrency, func(r [2]string) { sendRaw(b, client, realm, r[0], r[1]) })
			}
			raw(1) // Keycloak fills its caches.
			ratio.Report(b, 1, raw, func(int) {
				cmd.Run(b, "run", path, fmt.Sprint("--concurrency=", concurrency)).Want(b, app.OK, "6000 passed", fmt.Sprintf("(%d requests)", len(requests)))
			})
		})
	}
}

func sendRaw(b *testing.B, client *http.Client, realm *testenv.Realm, token, permission string) {
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {realm.ResourceServerID},
		"permission": {permission}, "response_mode": {"decision"},
	}
	request, _ := http.NewRequestWithContext(b.Context(), http.MethodPost, realm.Issuer()+"/protocol/openid-connect/token", strings.NewReader(form.Encode()))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Authorization", "Bearer "+token)
	reply, err := client.Do(request)
	if err != nil {
		b.Error(err)
		return
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode != http.StatusForbidden {
		b.Errorf("status %d, %v", reply.StatusCode, err)
	}
}
