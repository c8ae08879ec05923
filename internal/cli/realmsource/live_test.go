package realmsource

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestAdminCredentials(t *testing.T) {
	// The server knows one token, and gives it no role: a 403 shows that the token arrived.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch login := r.URL.Path + " " + r.FormValue("client_id") + " " + r.FormValue("password") + r.FormValue("client_secret"); {
		case login == "/realms/master/protocol/openid-connect/token admin-cli hush-hush", login == "/realms/shop/protocol/openid-connect/token bot hush-hush":
			_, _ = fmt.Fprint(w, `{"access_token": "hush-hush"}`)
		case r.Header.Get("Authorization") == "Bearer hush-hush":
			w.WriteHeader(http.StatusForbidden)
		default:
			http.Error(w, `{"error": "invalid_grant"}`, http.StatusUnauthorized)
		}
	}))
	defer server.Close()
	file := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(file, []byte("\ufeffhush-hush\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	build := func(a *app.App) *cobra.Command {
		cmd := &cobra.Command{Use: "read"}
		source := Flags(cmd)
		cmd.RunE = func(*cobra.Command, []string) error {
			_, err := source.LoadUser(a, "ann")
			return err
		}
		return cmd
	}
	const arrived = "lacks view-realm, view-users, view-clients"
	for _, c := range []struct {
		env, args []string
		code      app.Code
		want      string
	}{
		{[]string{"RBAC_TOKEN=hush-hush"}, nil, app.Usage, "view-realm, view-users and view-clients"},
		{[]string{"RBAC_ADMIN_TOKEN=hush-hush"}, nil, app.NoAnswer, arrived},
		{[]string{"RBAC_ADMIN_TOKEN=stale"}, nil, app.NoAnswer, "expired"},
		{[]string{"RBAC_ADMIN_TOKEN=hush-hush"}, []string{"--admin-user=root"}, app.Usage, "not both"},
		{nil, []string{"--admin-token-file", file}, app.NoAnswer, arrived},
		{nil, []string{"--admin-user=root"}, app.Usage, "RBAC_ADMIN_PASSWORD"},
		{[]string{"RBAC_ADMIN_PASSWORD=hush-hush"}, []string{"--admin-user=root", "--admin-realm=master"}, app.NoAnswer, arrived},
		{[]string{"RBAC_ADMIN_PASSWORD=hush-hush"}, []string{"--admin-user=root"}, app.NoAnswer, "RBAC_ADMIN_REALM"},
		{[]string{"RBAC_ADMIN_CLIENT_ID=bot", "RBAC_ADMIN_CLIENT_SECRET_FILE=" + file}, nil, app.NoAnswer, arrived},
	} {
		env := append([]string{"KEYCLOAK_URL=" + server.URL, "KEYCLOAK_REALM=shop"}, c.env...)
		clitest.Command{New: build, Env: env}.Run(t, c.args...).Want(t, c.code, c.want).WantNo(t, "hush-hush")
	}
}
