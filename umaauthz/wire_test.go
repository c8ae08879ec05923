package umaauthz_test

import (
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

func serve(t *testing.T, handler http.HandlerFunc) umaauthz.Config {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return umaauthz.Config{KeycloakURL: server.URL, ResourceServerID: "api"}
}

func TestTheRequestOnTheWire(t *testing.T) {
	cfg := serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		form, _ := url.ParseQuery(string(body))
		want := url.Values{
			"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {"api"},
			"permission": {"a+b&c={d}#view"}, "response_mode": {"decision"},
		}
		if r.Method != http.MethodPost || r.RequestURI != "/auth/realms/my%20realm/protocol/openid-connect/token" ||
			r.Host != "sso.example.com" || r.Header.Get("Authorization") != "Bearer token" || r.Header.Get("Cookie") != "" ||
			r.Header.Get("Content-Type") != "application/x-www-form-urlencoded" || !reflect.DeepEqual(form, want) {
			t.Errorf("got %s %s%s %v %s", r.Method, r.Host, r.RequestURI, r.Header, body)
		}
		w.Header().Set("Set-Cookie", "session=1; Path=/")
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(http.StatusTemporaryRedirect)
	})
	jar, _ := cookiejar.New(nil)
	cfg.HTTPClient = &http.Client{Jar: jar}
	cfg.KeycloakURL, cfg.Realm, cfg.KeycloakHost = cfg.KeycloakURL+"/auth/", "my realm", "sso.example.com"
	cfg.NameRules = umaauthz.NameRulesKeycloak
	s := start(t, cfg)
	for range 2 {
		s.expect("token", "a+b&c={d}#view", unavailable, "redirect", "KEYCLOAK_URL")
	}
	if cfg.HTTPClient.Jar == nil || cfg.HTTPClient.CheckRedirect != nil {
		t.Error("the caller's client was changed")
	}
}

func TestWhichBrokenRepliesAreAnOutage(t *testing.T) {
	for _, tc := range []struct {
		name, reply, want string
		outage            bool
	}{
		{"no reply", "", unavailable, true},
		{"half an allow", "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{\"result\":true}", unavailable, true},
		{"half a refusal", "HTTP/1.1 403 Forbidden\r\nContent-Length: 99\r\n\r\n{", denied, false},
		{"not HTTP", "SSH-2.0-OpenSSH\r\n\r\n", unavailable, false},
		{"endless", "HTTP/1.1 200 OK\r\n\r\n{\"result\":true}" + strings.Repeat(" ", 9<<20), unavailable, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s := start(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
				_, _ = io.Copy(io.Discard, r.Body)
				conn, _, _ := http.NewResponseController(w).Hijack()
				_, _ = io.WriteString(conn, tc.reply)
				_ = conn.Close()
			}))
			if d := s.expect("token", "rag#query", tc.want); d.Outage != tc.outage {
				t.Errorf("outage is %v: %s", d.Outage, d)
			}
		})
	}
}

func TestABadCertificateIsNoOutage(t *testing.T) {
	allow := func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"result":true}`) }
	server := httptest.NewUnstartedServer(http.HandlerFunc(allow))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	cfg := umaauthz.Config{KeycloakURL: server.URL, ResourceServerID: "api"}
	plain := serve(t, allow)
	plain.KeycloakURL = strings.Replace(plain.KeycloakURL, "http:", "https:", 1)
	for hint, bad := range map[string]umaauthz.Config{"RBAC_CA_FILE": cfg, "does not speak HTTPS": plain} {
		if d := start(t, bad).expect("token", "rag#query", unavailable, hint); d.Outage {
			t.Errorf("an outage: %s", d)
		}
	}
	cfg.CAFile = tempFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	start(t, cfg).expect("token", "rag#query", "OK keycloak")
}
