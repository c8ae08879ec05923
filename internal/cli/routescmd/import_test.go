package routescmd

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/internal/standin/filerealm"
)

func realmWith(t *testing.T, resources string) string {
	return write(t, "realm.json", `{"realm":"r","enabled":true,"clients":[{"clientId":"api","authorizationServicesEnabled":true,
		"authorizationSettings":{"resources":[`+resources+`]}}]}`)
}

func TestImport(t *testing.T) {
	command := clitest.Command{New: New}
	realm := realmWith(t, `{"name":"Docs","uris":["/old"]}, {"name":"Docs","uris":["/docs/{id}"],"scopes":[{"name":"view"},{"name":"edit"}]}`)
	command.Run(t, "import", "--realm-file", realm).Want(t, app.OK, `{path: "/docs/{id}", deny: true}`, `scopes: "/docs/{id}" of "Docs"`, "1 row from 1 URI")
	command.Run(t, "import", "--realm-file", realm, "--method-scope", "get=view,PUT=edti").
		Want(t, app.OK, "scopes: {GET: view}", "The table needs RBAC_NAME_RULES=keycloak.", "edti")

	var report struct {
		Version int
		Routes  []map[string]any
		Inexact []struct{ URI, Resource, Kind string }
	}
	err := json.Unmarshal([]byte(command.Run(t, "import", "--realm-file", realm, "--json").Stdout), &report)
	if got := fmt.Sprint(report); err != nil || got != "{1 [map[deny:true path:/docs/{id}]] [{/docs/{id} Docs scopes}]}" {
		t.Error(got, err)
	}

	command.Run(t, "import", "--realm-file", realmWith(t, "")).Want(t, app.OK, "routes: []", "No resource has a URI")
	command.Run(t, "import", "--realm-file", realmWith(t, `{"name":"a","uri":"/a","uris":["/b"]}`)).Want(t, app.Usage, "remove one")
	command.Run(t, "import", "--realm-file", realm, "--method-scope", "view=GET").Want(t, app.Usage, "GET=view")
	command.Run(t, "import").Want(t, app.Usage, "RBAC_SERVICE_CLIENT_SECRET")
}

func TestImportReadsEveryPage(t *testing.T) {
	var deleted atomic.Int32 // how many resources vanish after the first page
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.Method == http.MethodPost {
			fmt.Fprint(w, `{"access_token":"a.b.c","token_type":"Bearer","expires_in":300}`)
			return
		}
		first, _ := strconv.Atoi(r.FormValue("first"))
		count, _ := strconv.Atoi(r.FormValue("max"))
		if first > 0 {
			first += int(deleted.Load())
		}
		var page []string
		for i := first; i < min(first+count, 600); i++ {
			page = append(page, fmt.Sprintf(`{"_id":"%d","name":"r%[1]d","uris":["/%[1]d"],"owner":{"id":"x","name":"api"}}`, i))
		}
		fmt.Fprintf(w, "[%s]", strings.Join(page, ","))
	}))
	defer server.Close()
	command := clitest.Command{New: New, Env: []string{"KEYCLOAK_URL=" + server.URL, "KEYCLOAK_RESOURCE_SERVER_ID=api", "RBAC_SERVICE_CLIENT_SECRET=secret"}}
	command.Run(t, "import").Want(t, app.OK, "600 rows from 600 URIs, with 0 notes")
	deleted.Store(1)
	command.Run(t, "import").Want(t, app.NoAnswer, "changed while they were read")
	command.Env = append(command.Env, "RBAC_SERVICE_CLIENT_ID=other")
	command.Run(t, "import").Want(t, app.Usage, "only its own resources")
}

func TestImportSaysThatRemoteManagementIsOff(t *testing.T) {
	realm, err := filerealm.Load(write(t, "realm.json", `{"realm":"r","enabled":true,"clients":[{"clientId":"api","secret":"secret",
		"authorizationServicesEnabled":true,"authorizationSettings":{"allowRemoteResourceManagement":false}}]}`), filerealm.Options{})
	if err != nil {
		t.Fatal(err)
	}
	server, err := standin.Start(standin.Config{RealmName: "r", Realm: realm, Addr: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	env := []string{"KEYCLOAK_URL=" + server.URL(), "KEYCLOAK_REALM=r", "KEYCLOAK_RESOURCE_SERVER_ID=api", "RBAC_SERVICE_CLIENT_SECRET=secret"}
	clitest.Command{New: New, Env: env}.Run(t, "import").Want(t, app.NoAnswer, "remote resource management is off")
}
