package checkcmd_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/checkcmd"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/doctorcmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// In this realm the policy of desk throws, and the client "large" puts a claim of any size into its tokens.
const troubledRealm = `{"realm": "advice", "enabled": true, "roles": {"realm": [{"name": "staff"}]},
"users": [{"username": "u", "enabled": true, "email": "u@example.com", "firstName": "U", "lastName": "U",
  "realmRoles": ["staff"], "credentials": [{"type": "password", "value": "p"}]}],
"clients": [
  {"clientId": "api", "secret": "s", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
   "authorizationSettings": {"resources": [{"name": "desk", "scopes": [{"name": "view"}]}], "policies": [
     {"name": "hours", "type": "time", "config": {"dayMonth": "", "hour": "0", "hourEnd": "23"}},
     {"name": "view", "type": "resource", "config": {"resources": "[\"desk\"]", "applyPolicies": "[\"hours\"]"}}]}},
  {"clientId": "large", "publicClient": true, "directAccessGrantsEnabled": true, "protocolMappers": [
    {"name": "padding", "protocol": "openid-connect", "protocolMapper": "oidc-hardcoded-claim-mapper",
     "config": {"claim.name": "padding", "claim.value": %q, "access.token.claim": "true"}}]}]}`

func TestNextStepsOnKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).ImportRealm(t, fmt.Sprintf(troubledRealm, strings.Repeat("x", 50<<10)))
	env := []string{
		"KEYCLOAK_URL=" + realm.URL, "KEYCLOAK_REALM=" + realm.Name, "KEYCLOAK_RESOURCE_SERVER_ID=api",
		"RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull, "RBAC_TIMEOUT_SECONDS=60",
	}
	check := func(token string) clitest.Result {
		return clitest.Command{New: checkcmd.New, Env: env}.Run(t, "desk#view", "--token", token)
	}
	check(realm.Login(t, "large", "", "u", "p").Access).Want(t, app.Failed, "next:   put fewer roles").WantNo(t, "fresh")
	check(loginWithDPoP(t, realm)).Want(t, app.Failed, "DENY_INVALID_TOKEN", "next:   get the token without a DPoP proof").WantNo(t, "fresh")
	token := realm.Login(t, "api", "s", "u", "p").Access
	check(token).Want(t, app.NoAnswer, "status 500", "rbacctl realm lint").WantNo(t, "check that Keycloak is up")
	clitest.Command{New: doctorcmd.New, Env: env}.Run(t, "--token", token).Want(t, app.OK, "WARN  token.permissions", "a policy that throws")
}

func loginWithDPoP(t *testing.T, realm *testenv.Realm) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	endpoint := realm.Issuer() + "/protocol/openid-connect/token"
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	must(err)
	signed, err := signer.Sign(fmt.Appendf(nil, `{"jti":%q,"htm":"POST","htu":%q,"iat":%d}`, rand.Text(), endpoint, time.Now().Unix()))
	must(err)
	proof, err := signed.CompactSerialize()
	must(err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, endpoint,
		strings.NewReader("grant_type=password&client_id=api&client_secret=s&username=u&password=p"))
	must(err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("DPoP", proof)
	response, err := http.DefaultClient.Do(request)
	must(err)
	defer func() { _ = response.Body.Close() }()
	var reply map[string]any
	must(json.NewDecoder(response.Body).Decode(&reply))
	token, _ := reply["access_token"].(string)
	if reply["token_type"] != "DPoP" {
		t.Fatalf("no DPoP token: %v", reply["error_description"])
	}
	return token
}
