package servecmd

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestSlipsOpenNothing(t *testing.T) {
	f := newFixture(t)
	f.Grant("alice", "rag#query", "admin_ui#admin")
	alice := bearer(f.Token(umaauthztest.User{Name: "alice"}))
	path := filepath.Join(t.TempDir(), "routes.yaml")
	must(t, os.WriteFile(path, []byte(`version: 1
routes:
  - {path: "/api/{rest...}", resource: rag, scope: query}
  - {method: PTACH, path: /api/users, resource: admin_ui, scope: admin}
  - {method: PUT, path: "/team/{id}", resource: admin_ui, scope: admin}
  - {path: /team/join, public: true}
  - {path: /team/mine, resource: rag, scope: query}`), 0o600))
	s := start(t, f.env, "--routes", path)
	s.nginx(t, "PATCH /api/users", f.bob).want(t, 403, "DENY_RESOURCE_UNKNOWN")
	s.nginx(t, "GET /api/users", f.bob).want(t, 200)
	s.nginx(t, "PUT /team/join").want(t, 403, "DENY_RESOURCE_UNKNOWN")
	s.nginx(t, "POST /team/join").want(t, 200)
	s.nginx(t, "PUT /team/mine", f.bob).want(t, 403, "DENY_NO_CAPABILITY")
	s.nginx(t, "PUT /team/mine", alice).want(t, 200)
	s.nginx(t, "GET /team/mine", f.bob).want(t, 200)
	testenv.Eventually(t, "three warnings", func() bool { return strings.Count(s.log.String(), "a route is in doubt") == 3 })
}

func TestHeadersMustAgree(t *testing.T) {
	f := newFixture(t)
	s := f.start(t, "--envoy-http-listen", ":0")
	for header, status := range map[string]int{
		"X-Original-URI: /public/x": 200, "X-Original-URL: https://app:8/public/x": 200, "X-Forwarded-Uri: /public/x": 200, "X-Forwarded-Method: GET": 200,
		"X-Original-URI: /api/admin/x": 403, "X-Original-URL: https://app/api/admin/x": 403, "X-Forwarded-Uri: /public/x?_method=PUT": 403,
		"X-Original-URL: https://app?/public/x": 403, "X-Original-URL: app/public/x": 403, "X-Original-Method: PUT": 403, "X-Forwarded-Method: PUT": 403,
	} {
		for _, ask := range [][]string{
			{s.main, "/auth/nginx", "X-Original-Method: GET", "X-Original-URI: /public/x"},
			{s.main, "/auth/nginx", "X-Original-Method: GET", "X-Original-URL: http://app/public/x"},
			{s.main, "/auth/traefik", "X-Forwarded-Method: GET", "X-Forwarded-Uri: /public/x"},
			{s.envoyHTTP, "/public/x"},
		} {
			if name, _, _ := strings.Cut(header, ":"); status == 200 && strings.Contains(strings.Join(ask, " "), name) {
				continue // A repeated header is tested elsewhere.
			}
			r := send(t, ask[0], "GET "+ask[1], append(ask[2:], header)...)
			r.asked += " with " + header
			r.want(t, status)
		}
	}
}

// ingressSite sends the headers that ingress-nginx sends for its auth-url annotation. The auth-method
// annotation adds X-Original-URI.
const ingressSite = `server {
    listen 127.0.0.1:%d;
    location / {
        auth_request /_ask;
        auth_request_set $subject $upstream_http_x_auth_subject;
        proxy_set_header X-Auth-Subject $subject;
        proxy_pass http://%s;
    }
    location = /_ask {
        internal;
        proxy_pass http://%s/auth/nginx;
        proxy_pass_request_body off;
        proxy_set_header Content-Length "";
        proxy_set_header X-Original-Method $request_method;
        proxy_set_header X-Original-URL $scheme://$http_host$request_uri;
        %s
    }
}`

func TestBehindIngressHeaders(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	s := f.start(t)
	service := httptest.NewServer(http.HandlerFunc(echo))
	defer service.Close()
	for _, more := range []string{"", "proxy_set_header X-Original-URI $request_uri;"} {
		proxy := testenv.Nginx(t, func(port int) string { return fmt.Sprintf(ingressSite, port, service.Listener.Addr(), s.main, more) }).Addr
		send(t, proxy, "GET /api/documents?q=a%2Fb", f.bob, forged).want(t, 200, "to <bob-id>")
		send(t, proxy, "GET /public/x", forged).want(t, 200, "to <>")
		send(t, proxy, "GET /api/documents").want(t, 401)
		send(t, proxy, "POST /api/documents", f.bob, "X-Original-Method: GET").want(t, 403)
		send(t, proxy, "GET /api/admin/x", f.bob, "X-Original-URI: /public/x").want(t, 403)
		send(t, proxy, "GET /api/admin/x", f.bob, "X-Original-URL: http://app/public/x").want(t, 403)
		for _, path := range append(pathTricks(), "http://app?/public/x", "http://app/api/admin/x") {
			if r := send(t, proxy, "GET "+path, f.bob); r.status != 400 {
				r.want(t, 403)
			}
		}
		// The target is read from after the host, so nginx must refuse a host with a slash.
		for _, path := range []string{"/api/admin/x", "http://app/api/admin/x"} {
			read(t, dial(t, proxy, "GET "+path+" HTTP/1.1\r\nHost: app/public\r\n\r\n"), path).want(t, 400)
		}
	}
}
