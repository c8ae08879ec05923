package parity_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

type (
	user   = umaauthztest.User
	claims = map[string]any
)

func admin(extra claims) user { return user{Name: "ann", Roles: []string{"admin"}, Claims: extra} }

func TestAnswerTable(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		kc := umaauthztest.NewServer(t)
		// On a busy machine the largest reply is slow, and Go counts a slow failure as a time-out.
		d := newDuel(t, l, kc, map[string]string{"RBAC_FALLBACK_CONFIG_PATH": writeFile(t, adminRule), "RBAC_CACHE_TTL_SECONDS": "0", "RBAC_TIMEOUT_SECONDS": "120"})
		token := kc.Token(admin(nil))
		kc.Reply(503, "")
		d.check(token, "ui", "view", "OK_ROLE_FALLBACK") // and now both have the keys
		for _, status := range []int{200, 302, 400, 401, 403, 404, 408, 429, 431, 500} {
			for _, body := range []string{
				``, `[]`, `{"result":true}`, `{"result":false}`, `{"result":1}`, `{"result":"true"}`, `{"Result":true}`,
				`{"result":false,"result":true}`, `{"result":true,"error":null}`, `{"result":true,"x":NaN}`, `{"result":true,"a\":":["b",{"c":1}]}`,
				`{"error":"invalid_grant"}`, `{"error":"unauthorized_client"}`, `{"error":"invalid_scope"}`, `{"error":"invalid_resource"}`,
				`{"error":"invalid_request"}`, `{"error":"access_denied","error_description":"not_authorized"}`, `{"error":"access_denied"}`,
				`{"error":"access_denied","error_description":"Realm not enabled"}`, `HTTPS required`, `no way to https://sso/realms/x`,
				`{"result":true}` + strings.Repeat(" ", 1<<20),
			} {
				kc.Reply(status, body)
				d.check(token, "ui", "view", "")
			}
		}
		d.end()
	})
}

func TestNamesAndTokenShape(t *testing.T) {
	names := []string{
		"", "a", "a\n", "a:B-1", "a:", "a:b:c", "kb.query", "a,b", "a#b", "a b", " a", "a\u00a0", "\ufeffa", "a\u0085b", "a\u2028b", "a\x1f", "a&b=+%41",
		"resource-type:a", "resource-type-any:a", "😀", strings.Repeat("a", 255), strings.Repeat("a", 256), strings.Repeat("é", 128),
	}
	eachLanguage(t, func(t *testing.T, l language) {
		for _, rules := range []string{"contract", "keycloak"} {
			kc := umaauthztest.NewServer(t)
			kc.Reply(200, `{"result":true}`)
			d := newDuel(t, l, kc, map[string]string{"RBAC_NAME_RULES": rules})
			for _, name := range names {
				d.check("t", name, "view", "")
				d.check("t", "ui", name, "")
			}
			for _, token := range []string{"", "t\n", "Bearer t", "é", strings.Repeat("t", 64<<10+1)} {
				d.check(token, "ui", "view", "DENY_INVALID_TOKEN local")
			}
			d.end()
		}
	})
}

// Go cannot send these questions, because its JSON encoder would repair them.
func TestLoneSurrogatesAreRefused(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		kc := umaauthztest.NewServer(t)
		out, err := shell(t, l.runner, settingsFor(kc, map[string]string{"RBAC_NAME_RULES": "keycloak", "AUDIT_STDOUT_ENABLED": "true"}), `
			{"id":"1","token":"t","resource":"a\ud800","scope":"view"}
			{"id":"2","token":"t","resource":"ui","scope":"\udc00a"}
			{"id":"3","token":"\ud800","resource":"ui","scope":"view"}`)
		if err != nil || strings.Count(out, "_invalid") != 2 || !strings.Contains(out, "DENY_INVALID_TOKEN") || len(kc.Requests()) > 0 {
			t.Errorf("%v, after %d requests:\n%s", err, len(kc.Requests()), out)
		}
	})
}

func TestOnlyTrustedTokensGainFromAnOutage(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		for trustAll, forged := range map[string]string{"false": "DENY_PDP_UNAVAILABLE", "true": "OK_ROLE_FALLBACK"} {
			kc := umaauthztest.NewServer(t)
			d := newDuel(t, l, kc, map[string]string{"RBAC_FALLBACK_CONFIG_PATH": writeFile(t, adminRule), "RBAC_TRUST_TOKENS": trustAll})
			kc.Reply(503, "")
			d.check(kc.Token(admin(nil)), "ui", "view", "OK_ROLE_FALLBACK")
			kc.RotateKey()
			d.check(kc.Token(admin(nil)), "ui", "view", "OK_ROLE_FALLBACK")
			kc.Down()
			d.check(kc.Token(admin(nil)), "ui", "view", "OK_ROLE_FALLBACK")
			for _, extra := range []claims{
				{"typ": "ID"}, {"cnf": claims{}}, {"exp": 1}, {"exp": "9999999999"}, {"nbf": 9999999999}, {"realm_access": claims{"roles": "admin"}},
			} {
				d.check(kc.Token(admin(extra)), "ui", "view", "DENY_PDP_UNAVAILABLE")
			}
			plain, grand := strings.Split(kc.Token(user{Name: "bo"}), "."), strings.Split(kc.Token(admin(nil)), ".")
			for _, token := range []string{
				plain[0] + "." + grand[1] + "." + plain[2], "eyJhbGciOiJub25lIn0." + grand[1] + ".",
				kc.Token(admin(claims{"iss": kc.URL})), kc.Token(admin(claims{"exp": nil})), kc.Token(admin(claims{"typ": nil})),
			} {
				d.check(token, "ui", "view", forged)
			}
			d.end()
		}
	})
}

func TestBootstrapAdmins(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		for lenient, unverified := range map[string]string{"false": "DENY_NO_CAPABILITY", "true": "OK_BOOTSTRAP_ADMIN"} {
			kc := umaauthztest.NewServer(t)
			kc.Define("ui#view")
			d := newDuel(t, l, kc, map[string]string{"BOOTSTRAP_ADMIN_EMAILS": ", Kim@example.com ,", "RBAC_BOOTSTRAP_UNVERIFIED_EMAIL": lenient})
			kim := kc.Token(user{Name: "kim", Email: "kIM@example.com", EmailVerified: true})
			d.check(kim, "ui", "view", "OK_BOOTSTRAP_ADMIN")
			d.check(kc.Token(user{Name: "kim", Email: "kim@example.com"}), "ui", "view", unverified)
			d.check(kc.Token(user{Name: "kim@example.com", EmailVerified: true}), "ui", "view", unverified)
			d.check(kc.Token(user{Name: "kelvin", Email: "\u212aim@example.com", EmailVerified: true}), "ui", "view", "DENY_NO_CAPABILITY")
			kc.Logout(kim)
			d.check(kim, "ui", "view", "DENY_INVALID_TOKEN")
			d.end()
		}
	})
}

func TestFallbackFiles(t *testing.T) {
	utf16 := "\xff\xfe" + strings.Join(strings.Split(adminRule, ""), "\x00") + "\x00"
	eachLanguage(t, func(t *testing.T, l language) {
		kc := umaauthztest.NewServer(t)
		kc.Down()
		for text, want := range map[string]string{
			"\ufeff" + adminRule + "\r\n": "OK_ROLE_FALLBACK",
			utf16:                         "OK_ROLE_FALLBACK",
			strings.Replace(adminRule, `{"ui"`, `{"ui": {"mode": "deny_all"}, "ui"`, 1): "DENY_PDP_UNAVAILABLE",
			strings.Replace(adminRule, `{"ui"`, `{"rag": {"mode": "open"}, "ui"`, 1):    "DENY_PDP_UNAVAILABLE",
		} {
			d := newDuel(t, l, kc, map[string]string{"RBAC_FALLBACK_CONFIG_PATH": writeFile(t, text), "RBAC_TRUST_TOKENS": "true"})
			d.check(kc.Token(admin(nil)), "ui", "view", want)
			d.end()
		}
	})
}

func TestCacheEndsWithTheToken(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		kc := umaauthztest.NewServer(t)
		kc.Reply(200, `{"result":true}`)
		d := newDuel(t, l, kc, nil)
		live, expired := kc.Token(admin(nil)), kc.Token(admin(claims{"exp": 1}))
		for token, again := range map[string]string{live: "OK cache", expired: "OK keycloak", expired + ".": "OK keycloak"} {
			d.check(token, "ui", "view", "OK keycloak")
			d.check(token, "ui", "view", again)
		}
		d.end()
	})
}

func TestOnlyADeadServerIsAnOutage(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		kc := umaauthztest.NewServer(t)
		kc.Hang()
		selfSigned := httptest.NewTLSServer(http.NotFoundHandler())
		defer selfSigned.Close()
		for url, want := range map[string]string{kc.URL: "OK_ROLE_FALLBACK", selfSigned.URL: "DENY_PDP_UNAVAILABLE"} {
			timeout := map[bool]string{true: "0.2", false: "30"}[url == kc.URL]
			d := newDuel(t, l, kc, map[string]string{
				"KEYCLOAK_URL": url, "RBAC_TIMEOUT_SECONDS": timeout, "RBAC_FALLBACK_CONFIG_PATH": writeFile(t, adminRule), "RBAC_TRUST_TOKENS": "true",
			})
			d.check(kc.Token(admin(nil)), "ui", "view", want)
			d.end()
		}
	})
}

func TestHostHeaderAndStaleConnection(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		var requests atomic.Int32
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if requests.Add(1) == 2 {
				panic(http.ErrAbortHandler) // drops the kept-alive connection
			}
			fmt.Fprintf(w, `{"result":%t}`, r.Host == "sso.example.com")
		}))
		defer server.Close()
		s := start(t, l.runner, map[string]string{"KEYCLOAK_URL": server.URL, "KEYCLOAK_RESOURCE_SERVER_ID": "app", "RBAC_KEYCLOAK_HOST": "sso.example.com"})
		for _, scope := range []string{"view", "edit"} {
			if got := s.ask("t", "ui", scope); got != "true OK keycloak" {
				t.Errorf("%s: got %q", scope, got)
			}
		}
		s.finish()
	})
}

func TestIdenticalChecksShareARequest(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		var requests atomic.Int32
		other := make(chan struct{})
		// No answer comes before the last, different question has arrived.
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			if r.FormValue("permission") == "ui#edit" {
				close(other)
			}
			select {
			case <-other:
				fmt.Fprint(w, `{"result":false}`)
			case <-time.After(patience):
			}
		}))
		defer server.Close()
		const question = `{"id":"1","token":"t","resource":"ui","scope":"view"}` + "\n"
		out, err := shell(t, l.runner+" --concurrent", map[string]string{"KEYCLOAK_URL": server.URL, "KEYCLOAK_RESOURCE_SERVER_ID": "app"},
			strings.Repeat(question, 10)+strings.Replace(question, "view", "edit", 1))
		if err != nil || requests.Load() != 2 || strings.Count(out, "DENY_NO_CAPABILITY") != 11 {
			t.Errorf("%v, after %d requests:\n%s", err, requests.Load(), out)
		}
	})
}

func TestBadSettingIsNamed(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		settings := settingsFor(umaauthztest.NewServer(t), map[string]string{"RBAC_CACHE_TTL_SECONDS": "60s"})
		if out, err := shell(t, l.runner, settings, ""); err == nil || !strings.HasPrefix(out, "RBAC_CACHE_TTL_SECONDS must be") {
			t.Errorf("%v:\n%s", err, out)
		}
	})
}

func TestATokenForAnotherServiceIsRefused(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		kc := umaauthztest.NewServer(t)
		kc.Grant("ann", "ui#view")
		d := newDuel(t, l, kc, map[string]string{"RBAC_AUDIENCE": "orders", "RBAC_FALLBACK_CONFIG_PATH": writeFile(t, adminRule)})
		kc.Reply(503, "")
		d.check(kc.Token(admin(claims{"aud": "orders"})), "ui", "view", "OK_ROLE_FALLBACK") // and now both have the keys
		d.check(kc.Token(admin(nil)), "ui", "view", "DENY_INVALID_TOKEN")
		kc.Up()
		for _, aud := range []any{"orders", []string{"account", "orders"}} {
			d.check(kc.Token(admin(claims{"aud": aud})), "ui", "view", "OK keycloak")
		}
		for _, aud := range []any{nil, "orders-2", []string{"account"}, claims{"orders": true}, [][]string{{"orders"}}} {
			d.check(kc.Token(admin(claims{"aud": aud})), "ui", "view", "DENY_INVALID_TOKEN")
		}
		d.check("no-jwt", "ui", "view", "DENY_INVALID_TOKEN")
		d.end()
	})
}
