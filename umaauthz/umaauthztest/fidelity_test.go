package umaauthztest_test

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestCasesOnTheStandIn(t *testing.T) {
	// The twin of testdata/realm.json.
	kc := umaauthztest.NewServer(t, umaauthztest.WithResourceServerID("api"))
	kc.AddUser(umaauthztest.User{Name: "bob", Password: "bob-password"})
	kc.AddUser(umaauthztest.User{Name: "dave", Password: "dave-password"})
	kc.AddUser(umaauthztest.User{Name: "robot", Password: "robot-secret"})
	kc.AddUser(umaauthztest.User{Name: "api", Password: "api-secret"})
	kc.Grant("bob", "rag#query", "rag#ingest", "tool#view", "bare")
	kc.Grant("robot", "tool#invoke")
	kc.Define("rag#admin", "admin_ui#view")

	loggedOut := login(t, kc.Issuer(), password("bob", "bob-password"))
	kc.Logout(loggedOut)
	runCases(t, kc.Issuer(), loggedOut)
}

func TestCasesOnKeycloak(t *testing.T) {
	server := testenv.Keycloak(t)
	file, err := os.ReadFile("testdata/realm.json")
	if err != nil {
		t.Fatal(err)
	}
	realm := server.ImportRealm(t, file)
	session := realm.Login(t, "cli", "", "bob", "bob-password")
	realm.Logout(t, session)
	runCases(t, realm.Issuer(), session.Access)
}

func password(user, secret string) url.Values {
	return url.Values{"grant_type": {"password"}, "client_id": {"cli"}, "username": {user}, "password": {secret}}
}

func clientCredentials(id, secret string) url.Values {
	return url.Values{"grant_type": {"client_credentials"}, "client_id": {id}, "client_secret": {secret}}
}

// world is one server, with a token for each of its users.
type world struct{ issuer, bob, dave, robot, api, loggedOut, rpt, ragID string }

func runCases(t *testing.T, issuer, loggedOut string) {
	t.Helper()
	w := world{
		issuer:    issuer,
		bob:       login(t, issuer, password("bob", "bob-password")),
		dave:      login(t, issuer, password("dave", "dave-password")),
		robot:     login(t, issuer, clientCredentials("robot", "robot-secret")),
		api:       login(t, issuer, clientCredentials("api", "api-secret")),
		loggedOut: loggedOut,
	}
	// An RPT made from another client's token ends its session when it is checked a few seconds later.
	throughAPI := password("bob", "bob-password")
	throughAPI["client_id"], throughAPI["client_secret"] = []string{"api"}, []string{"api-secret"}
	w.rpt = w.ask(login(t, issuer, throughAPI), "rag#query").set("response_mode").token(t)
	w.ragID = decode[[]struct{ RSID string }](t, w.list(w.bob, "rag#query").send(t).body)[0].RSID
	for _, c := range slices.Concat(w.nameCases(), w.listCases(), w.tokenCases(), w.setUpCases()) {
		t.Run(c.name, func(t *testing.T) {
			got := c.call.send(t)
			if strings.HasPrefix(got.body, "[") {
				got.body = sortedPairs(t, got.body)
			}
			if got != c.want {
				t.Errorf("got  %d %.200s\nwant %d %.200s", got.status, got.body, c.want.status, c.want.body)
			}
		})
	}
}

// sortedPairs takes out of a list of permissions what differs from one
// Keycloak to the next: the ids and the order.
func sortedPairs(t *testing.T, body string) string {
	t.Helper()
	var pairs []string
	for _, p := range decode[[]struct {
		RSID, RSName string
		Scopes       []string
	}](t, body) {
		if len(p.RSID) != 36 {
			t.Errorf("%s has the id %q", p.RSName, p.RSID)
		}
		pairs = append(pairs, p.RSName+"#"+strings.Join(slices.Sorted(slices.Values(p.Scopes)), ","))
	}
	slices.Sort(pairs)
	return strings.Join(pairs, " ")
}

func (w world) ask(token string, permissions ...string) call {
	return question(w.issuer, "api", token, permissions...)
}

func (w world) list(token string, permissions ...string) call {
	return w.ask(token, permissions...).set("response_mode", "permissions")
}

func (w world) post(form url.Values) call {
	return call{method: http.MethodPost, url: w.issuer + tokenPath, form: form}
}

// set replaces a form field or, given no value, removes it.
func (c call) set(field string, values ...string) call { c.form[field] = values; return c }

func (c call) authorize(header string) call { c.authorization = header; return c }
func (c call) as(method string) call        { c.method = method; return c }
func (c call) under(host string) call       { c.host = host; return c }

func (c call) at(old, replacement string) call {
	c.url = strings.Replace(c.url, old, replacement, 1)
	return c
}

// withPart replaces the header (0), payload (1) or signature (2) of a token.
func withPart(token string, i int, text string) string {
	parts := strings.Split(token, ".")
	parts[i] = base64.RawURLEncoding.EncodeToString([]byte(text))
	return strings.Join(parts, ".")
}

func failure(status int, code, description string) reply {
	if description == "" {
		return reply{status, `{"error":"` + code + `"}`}
	}
	return reply{status, `{"error":"` + code + `","error_description":"` + description + `"}`}
}

func noResource(name string) reply {
	return failure(400, "invalid_resource", "Resource with id ["+name+"] does not exist.")
}

func noScope(name string) reply {
	return failure(400, "invalid_scope", "One of the given scopes ["+name+"] is invalid")
}
