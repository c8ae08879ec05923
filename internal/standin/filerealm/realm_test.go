package filerealm

import (
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/pbkdf2"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/standin"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve returns the issuer of a stand-in for the realm.
func serve(t *testing.T, text string, opts Options) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "realm.json")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	realm, err := Load(path, opts)
	must(t, err)
	server, err := standin.Start(standin.Config{RealmName: realm.Name(), Realm: realm})
	must(t, err)
	t.Cleanup(server.Close)
	return server.Issuer()
}

func post(t *testing.T, issuer, token string, form url.Values) (int, string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, issuer+"/protocol/openid-connect/token", strings.NewReader(form.Encode()))
	must(t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return resp.StatusCode, string(body)
}

// login takes "client:secret:user:password:scope", or the start of that. It returns a token or a refusal.
func login(t *testing.T, issuer, who string) (token, refusal string) {
	t.Helper()
	form := url.Values{"grant_type": {"client_credentials"}}
	for i, value := range strings.Split(who, ":") {
		if value != "" {
			form.Set([]string{"client_id", "client_secret", "username", "password", "scope"}[i], value)
		}
	}
	if form.Has("username") {
		form.Set("grant_type", "password")
	}
	status, body := post(t, issuer, "", form)
	if status != http.StatusOK {
		return "", fmt.Sprint(status, " ", body)
	}
	var reply map[string]any
	must(t, json.Unmarshal([]byte(body), &reply))
	return reply["access_token"].(string), ""
}

// ask returns the status and the body, with a list of permissions put in order.
func ask(t *testing.T, issuer, token, mode string, permissions ...string) string {
	t.Helper()
	status, body := post(t, issuer, token, url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {"app"}, "response_mode": {mode}, "permission": permissions,
	})
	var listed []struct {
		Rsname string
		Scopes []string
	}
	if json.Unmarshal([]byte(body), &listed) == nil {
		var pairs []string
		for _, p := range listed {
			pairs = append(pairs, fmt.Sprint(p.Rsname, slices.Sorted(slices.Values(p.Scopes))))
		}
		body = fmt.Sprint(slices.Sorted(slices.Values(pairs)))
	}
	return fmt.Sprint(status, " ", body)
}

func steadyClaims(t *testing.T, token string) (claims map[string]any) {
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	must(t, err)
	must(t, json.Unmarshal(payload, &claims))
	for _, name := range []string{"iss", "exp", "iat", "jti", "sid", "sub", "acr", "clientHost", "clientAddress"} {
		delete(claims, name)
	}
	claims["scope"] = slices.Sorted(strings.FieldsSeq(claims["scope"].(string)))
	return claims
}

func person(name, rest string) string {
	return fmt.Sprintf(`{"username":%q,"enabled":true,"email":"%[1]s@example.com","firstName":"A","lastName":"B",%s}`, name, rest)
}

func hashed(algorithm string, value []byte, parameters string) string {
	secret, _ := json.Marshal(map[string][]byte{"value": value, "salt": []byte("0123456789abcdef")})
	return fmt.Sprintf(`"credentials":[{"type":"password","secretData":%q,"credentialData":%q}]`, secret,
		fmt.Sprintf(`{"hashIterations":2,"algorithm":%q,"additionalParameters":{%s}}`, algorithm, parameters))
}

func sample(morePolicies string) string {
	const plain = `"credentials":[{"type":"password","value":"pw"}]`
	pw, salt := []byte("pw"), []byte("0123456789abcdef")
	argon := `"hashLength":["32"],"memory":["64"],"version":["1.3"],"parallelism":["1"],"type":`
	users := []string{
		person("ann", `"realmRoles":["admin"],"clientRoles":{"web":["editor"]},`+plain), person("bob", plain), person("nopass", `"groups":[]`),
		`{"username":"off","enabled":false,` + plain + `}`,
		person("sha1", hashed("pbkdf2", pbkdf2.Key(pw, salt, 2, 64, sha1.New), "")),
		person("sha256", hashed("pbkdf2-sha256", pbkdf2.Key(pw, salt, 2, 32, sha256.New), "")),
		person("sha512", hashed("pbkdf2-sha512", pbkdf2.Key(pw, salt, 2, 64, sha512.New), "")),
		person("argonid", hashed("argon2", argon2.IDKey(pw, salt, 2, 64, 1, 32), argon+`["id"]`)),
		person("argoni", hashed("argon2", argon2.Key(pw, salt, 2, 64, 1, 32), argon+`["i"]`)),
	}
	return `{"realm":"sample","enabled":true,"roles":{"realm":[{"name":"admin"}],"client":{"web":[{"name":"editor"}]}},
	"users":[` + strings.Join(users, ",") + `],"clients":[
	{"clientId":"web","publicClient":true,"directAccessGrantsEnabled":true},
	{"clientId":"narrow","publicClient":true,"directAccessGrantsEnabled":true,"fullScopeAllowed":false},
	{"clientId":"light","publicClient":true,"directAccessGrantsEnabled":true,"attributes":{"client.use.lightweight.access.token.enabled":"true"}},
	{"clientId":"consent","publicClient":true,"directAccessGrantsEnabled":true,"consentRequired":true},
	{"clientId":"browser","secret":"s"},{"clientId":"closed","secret":"s","enabled":false},{"clientId":"bearer","secret":"s","bearerOnly":true},
	{"clientId":"robot","secret":"s","serviceAccountsEnabled":true,"defaultClientScopes":["basic","profile"]},
	{"clientId":"app","secret":"s","directAccessGrantsEnabled":true,"serviceAccountsEnabled":true,"authorizationServicesEnabled":true,
	"authorizationSettings":{"policyEnforcementMode":"PERMISSIVE","resources":[
	{"name":"doc","scopes":[{"name":"view"},{"name":"edit"},{"name":"call"},{"name":"own"}]},{"name":"wiki","scopes":[{"name":"view"},{"name":"purge"}]},
	{"name":"portal"},{"name":"broken","scopes":[{"name":"view"}]}],"policies":[
	{"name":"admins","type":"role","config":{"roles":"[{\"id\":\"admin\"}]"}},
	{"name":"web","type":"client","config":{"clients":"[\"web\"]"}},
	{"name":"bob","type":"user","config":{"users":"[\"bob\"]"}},
	{"name":"phone","type":"client-scope","config":{"clientScopes":"[{\"id\":\"phone\"}]"}},
	{"name":"dotted","type":"regex","config":{"targetClaim":"azp.x","pattern":"a"}},
	{"name":"p1","type":"scope","config":{"resources":"[\"doc\"]","scopes":"[\"edit\"]","applyPolicies":"[\"admins\"]"}},
	{"name":"p2","type":"scope","config":{"resources":"[\"doc\"]","scopes":"[\"view\"]","applyPolicies":"[\"web\"]"}},
	{"name":"p3","type":"scope","config":{"resources":"[\"doc\"]","scopes":"[\"call\"]","applyPolicies":"[\"phone\"]"}},
	{"name":"p4","type":"scope","config":{"resources":"[\"doc\"]","scopes":"[\"own\"]","applyPolicies":"[\"bob\"]"}},
	{"name":"p5","type":"scope","config":{"scopes":"[\"purge\"]","applyPolicies":"[\"admins\"]"}},
	{"name":"p6","type":"resource","config":{"resources":"[\"broken\"]","applyPolicies":"[\"dotted\"]"}}` + morePolicies + `]}}]}`
}

func TestAnswersAsKeycloakDoes(t *testing.T) {
	theirs := testenv.Keycloak(t).ImportRealm(t, sample("")).Issuer()
	ours := serve(t, sample(""), Options{})
	compared := 0
	for _, who := range []string{
		"web::ann:pw", "web::ANN:pw", "web::bob@example.com:pw", "web::bob:pw:openid phone", "narrow::ann:pw", "light::ann:pw", "light::bob:pw",
		"app:s:ann:pw", "robot:s", "web::sha1:pw", "web::sha256:pw", "web::sha512:pw", "web::argonid:pw", "web::argoni:pw",
		"web::ann:no", "web::ann", "web::argonid:no", "web::sha1:no", "web::nobody:pw", "web::nopass:pw", "web::off:pw", "web::off:no",
		"web::ann:pw:nope", "app:no:ann:pw", "app::ann:pw", "nope::ann:pw", "browser:s:ann:pw", "consent::ann:pw", "closed:s:ann:pw",
		"bearer:s", "browser:s", "web", "robot:no", "web::service-account-robot:pw",
	} {
		theirToken, want := login(t, theirs, who)
		ourToken, got := login(t, ours, who)
		if got != want {
			t.Errorf("login %s: got %q, want %q", who, got, want)
		}
		if got != "" || want != "" {
			continue
		}
		if got, want := steadyClaims(t, ourToken), steadyClaims(t, theirToken); !reflect.DeepEqual(got, want) {
			t.Errorf("claims of %s:\n got %v\nwant %v", who, got, want)
		}
		for _, asked := range []string{
			"doc#view", "doc#edit", "doc#call", "doc#own", "doc", "wiki#view", "wiki#purge", "wiki#view,purge", "portal",
			"doc#purge", "doc#nope", "nope#view", "broken#view", "doc#edit portal wiki#view",
		} {
			for _, mode := range []string{"decision", "permissions"} {
				compared++
				pairs := strings.Fields(asked)
				if got, want := ask(t, ours, ourToken, mode, pairs...), ask(t, theirs, theirToken, mode, pairs...); got != want {
					t.Errorf("%s asks %s (%s): got %s, want %s", who, asked, mode, got, want)
				}
			}
		}
	}
	if compared != 14*28 {
		t.Errorf("compared %d answers, want those of 14 logins", compared)
	}
}

func TestProtectionAPIAsOnKeycloak(t *testing.T) {
	// Keycloak's ids are unique across realms.
	album, diary, bob := standin.ResourceID(rand.Text()), standin.ResourceID(rand.Text()), standin.ResourceID(rand.Text())
	const scopes = `"scopes":[{"name":"view"},{"name":"edit"}]`
	realm := strings.NewReplacer(`"username":"bob"`, `"id":"`+bob+`","username":"bob"`, `"PERMISSIVE","resources":[`, `"ENFORCING","resources":[
		{"name":"album","_id":"`+album+`","ownerManagedAccess":true,`+scopes+`},
		{"name":"diary","_id":"`+diary+`","owner":{"name":"ann"},"ownerManagedAccess":true,`+scopes+`},`).Replace(sample(""))
	transcript := func(issuer string) (lines []string) {
		call := func(token, method, path, body string) {
			req, err := http.NewRequestWithContext(t.Context(), method, issuer+"/authz/protection/"+path, strings.NewReader(body))
			must(t, err)
			req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + token}}
			resp, err := http.DefaultClient.Do(req)
			must(t, err)
			defer resp.Body.Close()
			var reply any = &struct {
				Error, Resource, Requester string
				Description                string `json:"error_description"`
				Granted                    bool
			}{}
			if method == http.MethodGet && resp.StatusCode == http.StatusOK {
				reply = &[]struct {
					Name               string
					Owner              struct{ Name string }
					OwnerManagedAccess bool
				}{}
			}
			must(t, json.NewDecoder(resp.Body).Decode(reply))
			lines = append(lines, fmt.Sprint(path, body, ": ", resp.StatusCode, reply))
		}
		share := func(token, resource, user, scope string, granted bool) {
			call(token, http.MethodPost, "permission/ticket", fmt.Sprintf(`{"resource":%q,"requester":%q,"scopeName":%q,"granted":%t}`, resource, user, scope, granted))
		}
		own, _ := login(t, issuer, "app:s")
		bobs, _ := login(t, issuer, "app:s:bob:pw")
		anns, _ := login(t, issuer, "app:s:ann:pw")
		robots, _ := login(t, issuer, "robot:s")
		for _, token := range []string{"junk", bobs, robots, own, own} {
			share(token, album, bob, "view", true)
			call(token, http.MethodGet, "resource_set?deep=true&first=0&max=100", "")
		}
		call(own, http.MethodGet, "resource_set?deep=true&first=1&max=2", "")
		share(own, album, bob, "edit", false)
		share(own, diary, bob, "view", true)
		share(own, "nope", bob, "view", true)
		share(own, album, "bob", "view", true)
		share(own, album, bob, "nope", true)
		share(own, album, bob, "purge", true)
		for _, asked := range []string{"album#view", "album#edit", album + "#edit", "diary#view", "diary#edit"} {
			lines = append(lines, asked+ask(t, issuer, bobs, "permissions", asked)+ask(t, issuer, bobs, "decision", asked)+ask(t, issuer, anns, "permissions", asked))
		}
		return lines
	}
	want := transcript(testenv.Keycloak(t).ImportRealm(t, realm).Issuer())
	for i, got := range transcript(serve(t, realm, Options{})) {
		if got != want[i] {
			t.Errorf("step %d:\n got %s\nwant %s", i, got, want[i])
		}
	}
}

func TestCannotTellIsAPlainDenial(t *testing.T) {
	guard := func(policy string) string {
		return sample(`,` + policy + `,{"name":"p7","type":"resource","config":{"resources":"[\"portal\"]","applyPolicies":"[\"odd\"]"}}`)
	}
	for name, realm := range map[string]string{
		"script": guard(`{"name":"odd","type":"script-odd.js","logic":"NEGATIVE"}`),
		"claim of a custom mapper": strings.Replace(
			guard(`{"name":"odd","type":"regex","logic":"NEGATIVE","config":{"targetClaim":"banned","pattern":"yes"}}`), `{"clientId":"web",`,
			`{"clientId":"web","protocolMappers":[{"name":"m","protocol":"openid-connect","protocolMapper":"custom","config":{"claim.name":"banned"}}],`, 1),
	} {
		warnings := make(chan string, 2)
		issuer := serve(t, realm, Options{Warn: func(text string) { warnings <- text }})
		token, _ := login(t, issuer, "web::ann:pw")
		for range 2 {
			if got := ask(t, issuer, token, "decision", "portal"); got != `403 {"error":"access_denied","error_description":"not_authorized"}` {
				t.Errorf("%s: got %s", name, got)
			}
		}
		if len(warnings) != 1 || !strings.Contains(<-warnings, "cannot tell") {
			t.Errorf("%s: want one warning", name)
		}
	}
}

func TestDefaultPasswordIsOnlyForThoseWithNone(t *testing.T) {
	issuer := serve(t, sample(""), Options{DefaultPassword: "dev"})
	for who, want := range map[string]bool{
		"web::nopass:dev": true, "web::nopass:pw": false, "web::nopass": false, "web::ann:dev": false, "web::argonid:dev": false,
		"web::argonid:pw": true, "web::sha512:pw": true, "web::service-account-robot:dev": false, "robot:dev": false,
	} {
		if token, refusal := login(t, issuer, who); (token != "") != want {
			t.Errorf("%s: refusal %q, want a token: %v", who, refusal, want)
		}
	}
}

func TestBadHashesLogNobodyIn(t *testing.T) {
	const secret = `{"value":"AAAA","salt":"AAAA"}`
	for _, p := range []export.Password{
		{SecretData: `{"value":""}`, CredentialData: `{"algorithm":"pbkdf2","hashIterations":1}`},
		{SecretData: secret, CredentialData: `{"algorithm":"bcrypt","hashIterations":1}`},
		{SecretData: secret, CredentialData: `{"algorithm":"pbkdf2","hashIterations":2000000000}`},
		{SecretData: secret, CredentialData: `{"algorithm":"argon2","hashIterations":1,"additionalParameters":{"type":["id"],"version":["1.3"],"memory":["99999999"],"parallelism":["1"]}}`},
		{SecretData: secret, CredentialData: `{"algorithm":"argon2","hashIterations":1,"additionalParameters":{"type":["id"],"version":["1.3"],"memory":["8"]}}`},
		{SecretData: "{"},
	} {
		if ok, err := verify(p, ""); ok || err == nil {
			t.Errorf("%v: got %v, %v", p, ok, err)
		}
	}
}

func FuzzVerify(f *testing.F) {
	f.Add(`{"value":"AAAAAAAAAAAA","salt":"AAAA"}`, `{"algorithm":"pbkdf2","hashIterations":1}`)
	f.Fuzz(func(t *testing.T, secret, settings string) {
		if ok, err := verify(export.Password{SecretData: secret, CredentialData: settings}, "pw"); ok && err != nil {
			t.Errorf("let in despite %v", err)
		}
	})
}
