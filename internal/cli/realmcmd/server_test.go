package realmcmd

import (
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestExplainReadsOneUserOfTheServer(t *testing.T) {
	server := testenv.Keycloak(t)
	realm := server.Personas(t)
	target, err := url.Parse(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		if strings.HasSuffix(r.In.URL.Path, "/users/count") || strings.HasSuffix(r.In.URL.Path, "/members") {
			t.Errorf("read %s, which is for all users", r.In.URL.Path)
		}
		r.SetURL(target)
	}})
	defer proxy.Close()
	explain := func(user string) clitest.Result {
		cmd := clitest.Command{New: New, Env: []string{"KEYCLOAK_URL=" + proxy.URL, "KEYCLOAK_REALM=" + realm.Name}}
		return cmd.Run(t, "explain", "admin_ui#view", "--user", user, "--admin-token-file", write(t, server.AdminToken(t)))
	}
	explain(testenv.Bob).Want(t, app.Failed, "needs realm role `admin`")
	explain("nobody").Want(t, app.Usage, "has no user `nobody`").WantNo(t, "there are")
}
