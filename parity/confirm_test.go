package parity_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/parity"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestParityOnRealObjects(t *testing.T) {
	t.Parallel()
	server := testenv.Keycloak(t)
	text, err := os.ReadFile("testdata/objects.json")
	if err != nil {
		t.Fatal(err)
	}
	var unique [4]byte // Ids are unique to a server, which other tests share.
	_, _ = rand.Read(unique[:])
	realm := server.ImportRealm(t, []byte(strings.ReplaceAll(string(text), "00000000-", fmt.Sprintf("%x-", unique))))
	for _, album := range []int{1, 2} {
		realm.Share(t, "member", fmt.Sprintf("%x-0000-4000-8000-%012d", unique, album), "view")
	}
	personas := "version: 1\npersonas:\n"
	for _, name := range []string{"member", "outsider"} {
		personas += fmt.Sprintf("  %s: {token_file: %q}\n", name, writeFile(t, realm.Token(t, name)))
	}
	compareLanguages(t, []parity.Invariant{parity.Outcome, parity.Reason, parity.Cache, parity.Request, parity.Audit},
		realm.Env(), "--personas", writeFile(t, personas), "--cases", "cases/objects.yaml")
}

func TestAnswersToAConfirmation(t *testing.T) {
	type reply struct {
		status int
		body   string
	}
	listed := func(id, scopes string) string {
		return `{"rsid":"` + id + `","rsname":"doc:1","scopes":[` + scopes + `]}`
	}
	other := reply{200, "[" + listed("id-1", `"edit"`) + "]"}
	rows := []struct {
		byName, byID reply
		want         string
	}{
		{byName: reply{200, "[" + listed("id-1", `"view"`) + "]"}, want: "OK keycloak"},
		{byName: reply{200, `{"result":true}`}, want: "OK keycloak"},
		{byName: reply{200, `{"result":false}`}, want: "DENY_NO_CAPABILITY"},
		{byName: reply{200, `[]`}, want: "DENY_NO_CAPABILITY"},
		{byName: reply{200, `[{"rsid":"id-2","rsname":"doc:2","scopes":["view"]}]`}, want: "DENY_NO_CAPABILITY"},
		{byName: reply{200, "[" + listed("id-1#edit,", "") + "]"}, want: "DENY_NO_CAPABILITY"},
		{byName: reply{200, `[{"rsname":"doc:1","scopes":[],"scopes":["view"]}]`}, want: "DENY_PDP_UNAVAILABLE"},
		{byName: reply{200, `true`}, want: "DENY_PDP_UNAVAILABLE"},
		{byName: reply{403, `{"error":"access_denied","error_description":"not_authorized"}`}, want: "DENY_NO_CAPABILITY"},
		{byName: reply{400, `{"error":"invalid_grant"}`}, want: "DENY_INVALID_TOKEN"},
		{byName: reply{503, ``}, want: "OK_ROLE_FALLBACK"},
		{other, reply{200, "[" + listed("id-1", `"view"`) + "]"}, "OK keycloak"},
		{other, reply{200, "[" + listed("id-2", `"view"`) + "]"}, "DENY_NO_CAPABILITY"},
		{other, other, "DENY_NO_CAPABILITY"},
		{other, reply{200, `{"result":true}`}, "DENY_PDP_UNAVAILABLE"},
		{other, reply{503, ``}, "DENY_PDP_UNAVAILABLE"},
	}
	eachLanguage(t, func(t *testing.T, l language) {
		var row atomic.Int32
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			answer := rows[row.Load()].byName
			if r.FormValue("response_mode") == "decision" {
				answer = reply{200, `{"result":true}`}
			} else if r.FormValue("permission") == "id-1#view" {
				answer = rows[row.Load()].byID
			}
			w.WriteHeader(answer.status)
			fmt.Fprint(w, answer.body)
		}))
		defer server.Close()
		kc := umaauthztest.NewServer(t)
		d := newDuel(t, l, kc, map[string]string{
			"KEYCLOAK_URL": server.URL, "RBAC_CACHE_TTL_SECONDS": "0", "RBAC_TRUST_TOKENS": "true",
			"RBAC_FALLBACK_CONFIG_PATH": writeFile(t, strings.Replace(adminRule, `"ui"`, `"doc:1"`, 1)),
		})
		token := kc.Token(admin(nil))
		for i := range rows {
			row.Store(int32(i))
			d.check(token, "doc:1", "view", rows[i].want)
		}
		d.end()
	})
}
