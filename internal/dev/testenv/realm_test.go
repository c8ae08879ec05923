package testenv_test

import (
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const (
	granted = `{"result":true}`
	refused = `"access_denied"`
)

// ask sends the contract's request without the library, and returns the body.
func ask(t *testing.T, realm *testenv.Realm, token, permission string) string {
	t.Helper()
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {realm.ResourceServerID},
		"permission": {permission}, "response_mode": {"decision"},
	}
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost,
		realm.Issuer()+"/protocol/openid-connect/token", strings.NewReader(form.Encode()))
	must(t, err)
	req.Close = true
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return string(body)
}

func expect(t *testing.T, realm *testenv.Realm, token, permission, want string) {
	t.Helper()
	if got := ask(t, realm, token, permission); !strings.Contains(got, want) {
		t.Errorf("%s: got %s, want %s", permission, got, want)
	}
}

func expectCases(t *testing.T, realm *testenv.Realm, cases []testenv.Case) {
	t.Helper()
	tokens := map[string]string{}
	for _, c := range cases {
		if tokens[c.Persona] == "" {
			tokens[c.Persona] = realm.Token(t, c.Persona)
		}
		want := refused
		if c.Allowed {
			want = granted
		}
		if got := ask(t, realm, tokens[c.Persona], c.Resource+"#"+c.Scope); !strings.Contains(got, want) {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPersonas(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)

	t.Run("decisions", func(t *testing.T) { expectCases(t, realm, testenv.PersonaCases()) })

	t.Run("claims", func(t *testing.T) {
		for _, persona := range testenv.PersonaNames() {
			token := realm.Token(t, persona)
			payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
			must(t, err)
			var claims struct {
				Iss, Sub, Email string
				Verified        bool                     `json:"email_verified"`
				RealmAccess     struct{ Roles []string } `json:"realm_access"`
			}
			must(t, json.Unmarshal(payload, &claims))
			if claims.Iss != realm.Issuer() || claims.Sub == "" || claims.Email != persona+"@example.com" || !claims.Verified ||
				(len(claims.RealmAccess.Roles) == 0) != (persona == testenv.Dave) {
				t.Errorf("%s: %+v", persona, claims)
			}
			t.Logf("%s: %d bytes", persona, len(token))
			if len(token) < 900 || len(token) > 1400 {
				t.Errorf("%s: the token has %d bytes, but benchmarks count on about 1 KB", persona, len(token))
			}
		}
	})

	t.Run("published keys", func(t *testing.T) {
		resp, err := http.Get(realm.Issuer() + "/protocol/openid-connect/certs")
		must(t, err)
		defer resp.Body.Close()
		var set struct{ Keys []struct{ Use, Alg string } }
		must(t, json.NewDecoder(resp.Body).Decode(&set))
		var got []string
		for _, key := range set.Keys {
			got = append(got, key.Use+" "+key.Alg)
		}
		slices.Sort(got)
		if want := []string{"enc RSA-OAEP", "sig RS256"}; !slices.Equal(got, want) {
			t.Errorf("got %v, want those of any new realm: %v", got, want)
		}
	})

	t.Run("logout", func(t *testing.T) {
		tokens := realm.Login(t, "rbacctl", "", testenv.Bob, testenv.Bob+"-dev")
		if tokens.ID == "" {
			t.Error("no ID token")
		}
		expect(t, realm, tokens.Access, "rag#query", granted)
		realm.Logout(t, tokens)
		expect(t, realm, tokens.Access, "rag#query", "invalid_grant")
	})

	t.Run("through a proxy", func(t *testing.T) {
		via := realm.Via(testenv.NewProxy(t, realm.URL).URL)
		token := via.Token(t, testenv.Bob)
		expect(t, via, token, "rag#query", granted)
		expect(t, realm, token, "rag#query", "invalid_grant")
	})

	t.Run("key rotation", func(t *testing.T) {
		before := realm.Token(t, testenv.Bob)
		realm.RotateKeys(t)
		after := realm.Token(t, testenv.Bob)
		expect(t, realm, before, "rag#query", granted)
		realm.RetireOldKeys(t)
		expect(t, realm, before, "rag#query", "invalid_grant")
		expect(t, realm, after, "rag#query", granted)
	})
}

func TestPersonaCasesCoverTheRealm(t *testing.T) {
	data, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata", "realm.json"))
	must(t, err)
	type resource struct {
		Name   string
		Scopes []struct{ Name string }
	}
	var file struct {
		Clients []struct {
			AuthorizationSettings struct{ Resources []resource }
		}
	}
	must(t, json.Unmarshal(data, &file))
	var inRealm, inTable []string
	for _, client := range file.Clients {
		for _, r := range client.AuthorizationSettings.Resources {
			for _, scope := range r.Scopes {
				inRealm = append(inRealm, r.Name+"#"+scope.Name)
			}
		}
	}
	for _, c := range testenv.PersonaCases() {
		if c.Persona == testenv.Alice {
			inTable = append(inTable, c.Resource+"#"+c.Scope)
		}
	}
	if !slices.Equal(inRealm, inTable) {
		t.Errorf("the realm has %v\nthe table has %v", inRealm, inTable)
	}
}

func TestCAIPE(t *testing.T) {
	cases := testenv.CAIPECases(t)
	if len(cases) != 190 {
		t.Fatalf("got %d cases, want 190", len(cases))
	}
	expectCases(t, testenv.Keycloak(t).CAIPE(t), cases)
}
