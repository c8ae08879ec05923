package servecmd

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// pathTricks look public or weak, and some server reads each as a route that only alice may use.
func pathTricks() []string {
	return []string{
		"/public/../api/admin/x", "/public/./../api/admin/x", "/public/%2e%2e/api/admin/x", "/public/.%2E/api/admin/x",
		"/public/%252e%252e/api/admin/x", "/public/..%2Fapi%2Fadmin/x", `/public/..\api\admin\x`, "/public/..%5Capi/admin/x",
		"/public/..;x=1/api/admin/x", "/api/admin;x=1/x", "//api/admin/x", "/public//../api/admin/x", "/api/%61dmin/x",
		"/api/agents/my-agent%23view", "/api/agents/my-agent,other-agent", "/api/documents?_method=POST",
	}
}

// echo tells what reached the service, reading header names as CGI does.
func echo(w http.ResponseWriter, r *http.Request) {
	got := http.Header{}
	for name, values := range r.Header {
		for _, value := range values {
			got.Add(strings.ReplaceAll(name, "_", "-"), value)
		}
	}
	joined := func(name string) string { return strings.Join(got[name], ",") }
	if r.URL.Path == "/public/broken" {
		w.WriteHeader(http.StatusInternalServerError)
	}
	fmt.Fprintf(w, "served %s %s to <%s> through <%s> as <%s>", r.Method, r.RequestURI,
		joined("X-Auth-Subject"), joined("X-Auth-Client"), r.Header.Get("X-HTTP-Method-Override"))
}

func subjectOf(t *testing.T, token string) string {
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	must(t, err)
	var claims struct{ Sub string }
	must(t, json.Unmarshal(payload, &claims))
	return claims.Sub
}

func TestBehindRealProxies(t *testing.T) {
	t.Parallel()
	realm := testenv.Keycloak(t).Personas(t)
	service := httptest.NewServer(http.HandlerFunc(echo))
	defer service.Close()
	for name, startProxy := range map[string]func(t *testing.T, addresses ...string) *testenv.Process{
		"nginx": func(t *testing.T, addresses ...string) *testenv.Process {
			return testenv.Nginx(t, func(port int) string {
				return deployed(t, "nginx.conf", append(addresses, "listen 8000", fmt.Sprint("listen 127.0.0.1:", port))...)
			})
		},
		"traefik": func(t *testing.T, addresses ...string) *testenv.Process {
			return testenv.Traefik(t, deployed(t, "traefik.yaml", addresses...))
		},
	} {
		t.Run(name, func(t *testing.T) {
			link := testenv.NewProxy(t, realm.URL)
			realm := realm.Via(link.URL)
			env := []string{"RBAC_TIMEOUT_SECONDS=30"}
			for name, value := range realm.Env() {
				env = append(env, name+"="+value)
			}
			s := start(t, env, "--routes", deployPath("routes.yaml"))
			proxy := startProxy(t, defaultAddress, s.main, "127.0.0.1:3000", service.Listener.Addr().String()).Addr
			alice, eve := realm.Token(t, testenv.Alice), realm.Token(t, testenv.Eve)

			testAnswers(t, proxy, alice, eve)
			testForgeries(t, proxy, alice, eve)

			link.Set(t, testenv.Reset)
			send(t, proxy, "POST /api/documents", bearer(eve)).want(t, 503, "DENY_PDP_UNAVAILABLE").wantHeader(t, "Retry-After", "5")
			send(t, proxy, "GET /public/x").want(t, 200)
			s.stop()
			send(t, proxy, "GET /public/x").want(t, map[string]int{"nginx": 503, "traefik": 500}[name])
		})
	}
}

func testAnswers(t *testing.T, proxy, alice, eve string) {
	send(t, proxy, "GET /api/admin/x?q=a%2Fb", bearer(alice)).want(t, 200, "served GET /api/admin/x?q=a%2Fb to <"+subjectOf(t, alice)+">")
	read(t, write(t, proxy, "POST /api/documents", "text", bearer(alice)), "a POST").want(t, 200, "served POST")
	read(t, write(t, proxy, "POST /api/documents", "text", bearer(eve)), "a POST").want(t, 403, `{"allowed":false,"reason":"DENY_NO_CAPABILITY"}`)
	send(t, proxy, "GET /api/agents/my-agent", bearer(eve)).want(t, 200)
	send(t, proxy, "GET /api/agents/other-agent", bearer(eve), "X-Request-Id: r-1").want(t, 403).wantHeader(t, "X-Request-Id", "r-1")
	send(t, proxy, "GET /unlisted.html", bearer(alice)).want(t, 403, "DENY_RESOURCE_UNKNOWN").wantHeader(t, "Content-Type", "application/json")
	send(t, proxy, "GET /api/documents").want(t, 401, "DENY_INVALID_TOKEN").wantHeader(t, "WWW-Authenticate", "Bearer")
	send(t, proxy, "GET /api/documents", bearer(eve+"x")).want(t, 401).wantHeader(t, "WWW-Authenticate", `Bearer error="invalid_token"`)
	send(t, proxy, "GET /public/broken").want(t, 500, "served")
}

func testForgeries(t *testing.T, proxy, alice, eve string) {
	forgeries := []string{forged, forged, "X_Auth_Subject: forged", "X-Auth_Subject: forged", "X-Auth-Client: forged", "X_Auth_Client: forged", bearer(eve)}
	send(t, proxy, "GET /public/x", forgeries...).want(t, 200, "to <> through <>")
	send(t, proxy, "GET /api/documents", forgeries...).want(t, 200, "to <"+subjectOf(t, eve)+"> through <caipe-platform>")
	send(t, proxy, "GET /api/documents", append(forgeries, "Connection: X-Auth-Subject")...).want(t, 200, "to <"+subjectOf(t, eve)+">")
	send(t, proxy, "POST /api/admin/x", bearer(eve), "X-Original-Method: GET", "X-Original-URI: /public/x",
		"X-Forwarded-Method: GET", "X-Forwarded-Uri: /public/x", "Connection: X-Original-URI, X-Forwarded-Uri").want(t, 403, "DENY_RESOURCE_UNKNOWN")
	send(t, proxy, "POST /api/admin/x", bearer(eve), "Connection: X-Original-URI, X-Forwarded-Uri").want(t, 403, "DENY_NO_CAPABILITY")

	// A header that Connection hides from us must not reach the service either.
	hidden := send(t, proxy, "GET /api/documents", bearer(eve), "X-HTTP-Method-Override: POST", "Connection: X-HTTP-Method-Override")
	if hidden.status != 403 {
		hidden.want(t, 200, "as <>")
	}

	refused := []reply{
		send(t, proxy, "GET /api/documents", bearer(eve), "X-HTTP-Method-Override: POST"),
		send(t, proxy, "GET /api/documents", bearer(eve), bearer(alice)),
		send(t, proxy, "GET /public/x#/../../api/admin/x", bearer(eve)),
		send(t, proxy, "GET /_authz", bearer(eve)),
	}
	for _, path := range pathTricks() {
		refused = append(refused, send(t, proxy, "GET "+path, bearer(eve)))
	}
	for _, r := range refused {
		if r.status < 400 || r.status > 404 {
			t.Errorf("%s: got %d %q, want a refusal", r.asked, r.status, r.body)
		}
	}
}
