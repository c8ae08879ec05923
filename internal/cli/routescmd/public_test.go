package routescmd

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

// TestPublicRealms sends each user through the imported table, and asks Keycloak about the same path. It
// takes every realm if UMAAUTHZ_TEST_ALL_REALMS is set.
func TestPublicRealms(t *testing.T) {
	files := []string{testenv.Shared(t, "public/quickstart-servlet.realm.json")}
	if os.Getenv("UMAAUTHZ_TEST_ALL_REALMS") != "" {
		files, _ = filepath.Glob(filepath.Join(filepath.Dir(files[0]), "*.realm.json"))
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			must(t, err)
			realm := testenv.Keycloak(t).ImportRealm(t, text)
			id, secret, paths := readServer(t, text)
			realm.ResourceServerID = id
			table, err := httpauthz.ParseRoutes([]byte(clitest.Command{New: New}.Run(t, "import", "--realm-file", file).Stdout))
			must(t, err)
			authz, err := umaauthz.New(umaauthz.Config{
				KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID,
				ServiceClientSecret: secret, NameRules: umaauthz.NameRulesKeycloak,
			})
			must(t, err)
			defer func() { must(t, authz.Close(context.Background())) }()
			guard := httpauthz.New(authz, httpauthz.Options{}).Protect(table, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))

			var asked, byKeycloak, byTable int
			for user, token := range logIn(t, realm, secret, file) {
				for _, path := range paths {
					request, reply := httptest.NewRequest("GET", path, nil), httptest.NewRecorder()
					request.Header.Set("Authorization", "Bearer "+token)
					guard.ServeHTTP(reply, request)
					served, allowed := reply.Code == http.StatusOK, realm.GrantedByURI(t, realm.ResourceServerID, token, path) != nil
					if asked++; allowed {
						byKeycloak++
					}
					if served {
						byTable++
					}
					if served && !allowed {
						t.Errorf("the table allows %s to %s, and Keycloak does not", path, user)
					} else if allowed && !served && path == strings.ToLower(path) && !strings.HasSuffix(path, "/") {
						t.Errorf("Keycloak allows %s to %s, and the table answers %d", path, user, reply.Code)
					}
				}
			}
			t.Logf("of %d requests, Keycloak allows %d and the table %d", asked, byKeycloak, byTable)
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// readServer returns the id and secret of a realm's resource server, and paths at and near its URIs.
func readServer(t *testing.T, text []byte) (id, secret string, paths []string) {
	var realm struct {
		Clients []struct {
			ClientID, Secret      string
			AuthorizationSettings struct {
				Resources []struct {
					URI  string
					URIs []string
				}
			}
		}
	}
	must(t, json.Unmarshal(text, &realm))
	paths = []string{"/", "/other"}
	for _, client := range realm.Clients {
		if client.AuthorizationSettings.Resources == nil {
			continue
		}
		id, secret = client.ClientID, client.Secret
		for _, r := range client.AuthorizationSettings.Resources {
			for _, uri := range append(r.URIs, r.URI) {
				if root := strings.TrimSuffix(uri, "/*"); root != "" {
					paths = append(paths, root, root+"/", root+"x", root+"/1", root+"/1/a.html", strings.ToUpper(root))
				}
			}
		}
	}
	return id, secret, paths
}

// logIn returns a token for each user who has a recorded decision. The files hold no passwords.
func logIn(t *testing.T, realm *testenv.Realm, secret, file string) map[string]string {
	text, err := os.ReadFile(strings.Replace(file, ".realm.json", ".decisions.json", 1))
	must(t, err)
	var recorded struct{ Allowed map[string]any }
	must(t, json.Unmarshal(text, &recorded))
	var clients []struct{ ID string }
	realm.Admin(t, "GET", "/clients?clientId="+url.QueryEscape(realm.ResourceServerID), nil, &clients)
	realm.Admin(t, "PUT", "/clients/"+clients[0].ID,
		`{"directAccessGrantsEnabled":true,"serviceAccountsEnabled":true,"authorizationServicesEnabled":true}`, nil)
	realm.Admin(t, "PUT", "/authentication/required-actions/VERIFY_PROFILE", `{"alias":"VERIFY_PROFILE","providerId":"VERIFY_PROFILE","enabled":false}`, nil)
	tokens := map[string]string{"the service account": realm.Login(t, realm.ResourceServerID, secret, "", "").Access}
	for user := range recorded.Allowed {
		if !strings.HasPrefix(user, "service-account-") {
			const password = "A-long-passw0rd!"
			realm.Admin(t, "PUT", "/users/"+realm.UserID(t, user)+"/reset-password", map[string]any{"type": "password", "value": password}, nil)
			tokens[user] = realm.Login(t, realm.ResourceServerID, secret, user, password).Access
		}
	}
	return tokens
}
