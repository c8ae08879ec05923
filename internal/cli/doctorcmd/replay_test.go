package doctorcmd_test

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

type recorded struct {
	Status  int
	Body    string
	Failure string `json:"error"`
}

func (a recorded) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	switch {
	case strings.Contains(a.Failure, "timeout"):
		<-r.Context().Done()
	case a.Failure != "":
		panic(http.ErrAbortHandler)
	default:
		w.WriteHeader(a.Status)
		_, _ = io.WriteString(w, a.Body)
	}
}

// A situation stages recorded cases. Their answer goes to the requests that carry the token.
type situation struct {
	cases    string
	want     string // the one failure
	env      string
	claims   map[string]any
	token    func(good string) string
	paths    string // the answer goes to every request whose path holds this instead
	disabled string // a client
}

func situations(kc *umaauthztest.Server) []situation {
	fixed := func(token string) func(string) string { return func(string) string { return token } }
	part := func(index int, text string) func(string) string {
		return func(good string) string {
			parts := strings.Split(good, ".")
			parts[index] = base64.RawURLEncoding.EncodeToString([]byte(text))
			return strings.Join(parts, ".")
		}
	}
	type claims = map[string]any
	const audience = "KEYCLOAK_RESOURCE_SERVER_ID="
	return []situation{
		{cases: "unknown_audience overlong_audience", env: audience + "nope", want: `audience: no client "nope"`},
		{cases: "audience_upper_case", env: audience + "CAIPE-PLATFORM", want: "audience: " + audience + "caipe-platform"},
		{cases: "audience_internal_id", env: audience + "c929c9cd-db19-42bc-8000-0123456789ab", want: "audience: internal id"},
		{cases: "audience_without_authorization_services", want: "audience: no authorization services"},
		{cases: "audience_missing audience_empty", env: audience, want: "settings: KEYCLOAK_RESOURCE_SERVER_ID is not set"},
		{cases: "disabled_client", disabled: "caipe-platform", claims: claims{"azp": "caipe-platform"}, want: "audience: is disabled"},
		{cases: "disabled_audience_token_from_other_client", disabled: "caipe-platform", claims: claims{"azp": "ui"}},
		{cases: "issuing_client_disabled issuing_client_deleted", disabled: "ui", claims: claims{"azp": "ui"}, want: `token.accepted: "ui" is disabled or deleted`},

		{cases: "disabled_realm", paths: "/token", want: "realm: is disabled"},
		{cases: "unknown_realm", env: "KEYCLOAK_REALM=nope", paths: "/nope/", want: `realm: no realm "nope"`},
		{cases: "realm_upper_case", env: "KEYCLOAK_REALM=CAIPE", paths: "/CAIPE/", want: "realm: KEYCLOAK_REALM=caipe"},
		{cases: "realm_empty", env: "KEYCLOAK_REALM=", paths: "//"}, // The default stands in.
		{cases: "base_url_trailing_slash", env: "KEYCLOAK_URL=$URL/", paths: "//"},
		{cases: "auth_prefix", env: "KEYCLOAK_URL=$URL/auth", paths: "/auth/", want: "url: set KEYCLOAK_URL=$URL"},
		{cases: "base_url_includes_realm", env: "KEYCLOAK_URL=$URL/realms/caipe", paths: "/", want: "settings: already holds /realms/"},
		{cases: "https_required", paths: "/", want: "url: requires HTTPS"},
		{cases: "starting_port_closed starting_port_open shutting_down stopped", paths: "/", want: "url: start"},

		{cases: "other_realm_token wrong_existing_realm", claims: claims{"iss": kc.URL + "/realms/other"}, want: "token.issuer: KEYCLOAK_REALM=other"},
		{cases: "other_host_name", claims: claims{"iss": "http://localhost:1/realms/caipe"}, want: "token.issuer: RBAC_KEYCLOAK_HOST=localhost:1"},
		{cases: "id_token id_token_denied_pair", claims: claims{"typ": "ID"}, want: "token.type: an ID token"},
		{cases: "refresh_token", claims: claims{"typ": "Refresh"}, want: "token.type: a refresh token"},
		{cases: "offline_refresh_token", claims: claims{"typ": "Offline", "exp": nil}, want: "token.type: a refresh token"},
		{cases: "expired_token", claims: claims{"exp": 1}, want: "token.expiry: expired at 1970"},
		{cases: "after_logout revoked_token disabled_user deleted_user session_idle_token_unexpired exchanged_token_4s_second_ask", want: "token.accepted: log in again"},
		{cases: "exchanged_token_4s_first_ask exchanged_token_for_public_client_4s", want: "token.accepted: token exchange"},
		{cases: "no_authorization_header token_without_scheme", want: "token.accepted: Authorization header"},
		{cases: "valid_token_over_header_limit", want: "token.accepted: header limit"},
		{cases: "token_over_header_limit token_one_megabyte", token: fixed(strings.Repeat("x", 1<<20)), want: "token.type: the limit is"},
		{
			cases: "non_jwt_token three_part_garbage_token five_part_token bad_token_unknown_resource permissive_bad_token disabled_bad_token " +
				"client_secret_non_jwt token_just_under_header_limit",
			token: fixed("a.b.c"), want: "token.type: not a JWT",
		},
		{cases: "payload_not_json payload_json_null", token: part(1, "null"), want: "token.type: not a JWT"},
		{cases: "empty_json_token", token: fixed("e30.e30.e30"), want: "token.type: not a Keycloak access token"},
		{cases: "token_with_space token_non_ascii token_with_control_byte bearer_doubled", token: fixed("Bearer Bearer x"), want: "token.type: a space"},
		{cases: "changed_signature truncated_token signature_removed", token: part(2, "x"), want: "token.signature: signature is wrong"},
		{cases: "unsigned_token unsigned_token_with_kid unknown_alg header_without_alg header_json_null", token: part(0, `{"alg":"none"}`), want: "token.signature: public-key"},
		{cases: "unknown_kid key_removed_old_token", token: part(0, `{"alg":"RS256","kid":"old"}`), want: "token.signature: not signed by a key"},

		{cases: "unchanged_realm_role_holder unchanged_realm_list_all", claims: claims{"realm_access": nil, "roles": []string{"admin"}}, want: `token.roles: flat "roles"`},
		{cases: "unchanged_realm_with_fetch_roles", claims: claims{"realm_access": nil, "roles": []string{"admin"}}},
		{
			cases:  "lightweight_token lightweight_token_denied_pair role_added_lightweight role_removed_lightweight",
			claims: claims{"realm_access": nil, "jti": "onltro:1"}, want: "token.roles: a lightweight token",
		},
		{cases: "lightweight_token_fetch_roles", claims: claims{"realm_access": nil, "jti": "onltro:1"}},
		{cases: "token_without_roles token_from_client_without_full_scope", claims: claims{"realm_access": nil}, want: "token.roles: Full scope allowed"},
	}
}

// neverSent are the refusals of requests that no setting or token can make rbacctl send.
const neverSent = "very_huge_resource_name only_hash_decision only_hash_permissions unknown_response_mode no_response_mode " +
	"empty_token token_in_quotes bearer_two_spaces client_secret_empty_token client_secret_bearer_doubled " +
	"public_client_token_with_claim_token get_instead_of_post json_body wrong_grant_type"

// A recorded case without a situation is about a pair or a policy, and must not be taken for a fault.
func TestEveryRecordedAnswerGetsItsDiagnosis(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata/keycloak/answers.json"))
	if err != nil {
		t.Fatal(err)
	}
	var cases []struct {
		Case    string
		Answers map[string]recorded
	}
	if err := json.Unmarshal(text, &cases); err != nil {
		t.Fatal(err)
	}
	kc := standIn(t)
	staged := map[string]situation{}
	for _, s := range situations(kc) {
		for name := range strings.FieldsSeq(s.cases) {
			staged[name] = s
		}
	}
	for _, c := range cases {
		s := staged[c.Case]
		delete(staged, c.Case)
		for version, answer := range c.Answers {
			if slices.Contains(strings.Fields(neverSent), c.Case) || strings.HasPrefix(answer.Body, "[") {
				continue // The doctor asks for no list either.
			}
			if strings.HasPrefix(answer.Body, `{"error"`) && !strings.HasSuffix(answer.Body, "}") {
				answer.Body += `"}` // The recording cut a long description.
			}
			t.Run(c.Case+"/"+version, func(t *testing.T) { s.replay(t, kc, answer) })
		}
	}
	if len(staged) > 0 {
		t.Errorf("never recorded: %v", staged)
	}
}

func (s situation) replay(t *testing.T, kc *umaauthztest.Server, answer recorded) {
	address := before(t, kc, func(w http.ResponseWriter, r *http.Request) bool {
		switch {
		case s.paths != "" && strings.Contains(r.URL.Path, s.paths), s.paths == "" && r.Header.Get("Authorization") != "":
			answer.ServeHTTP(w, r)
		case r.Header.Get("Authorization") == "" && (r.Method == http.MethodPost || r.URL.Query().Has("client_id")):
			s.refuseClient(r).ServeHTTP(w, r)
		default:
			return false
		}
		return true
	})
	env := append(envOf(kc), "KEYCLOAK_URL="+address, strings.ReplaceAll(s.env, "$URL", address))
	if answer.Failure == "connection refused" {
		closed := httptest.NewServer(answer)
		closed.Close()
		env = append(env, "KEYCLOAK_URL="+closed.URL)
	}
	if strings.Contains(answer.Failure, "timeout") {
		env = append(env, "RBAC_TIMEOUT_SECONDS=0.2")
	}
	token := tokenWith(kc, s.claims)
	if s.token != nil {
		token = s.token(token)
	}
	examine(t, env, "RBAC_TOKEN="+token).failsOnly(strings.ReplaceAll(s.want, "$URL", address))
}

// refuseClient answers as 26.7.3 does to a client without its secret. TestOnKeycloak holds that to be so.
func (s situation) refuseClient(r *http.Request) recorded {
	id := cmp.Or(r.FormValue("client_id"), "NONE")
	switch {
	case r.Method == http.MethodGet && id == s.disabled:
		return recorded{Status: 400, Body: `{"error":"Client disabled."}`}
	case r.Method == http.MethodGet:
		return recorded{Status: 400, Body: `{"error":"Client not found."}`}
	case id == s.disabled, id == "nope", id != strings.ToLower(id), len(id) == 36:
		return recorded{Status: 401, Body: `{"error":"invalid_client","error_description":"Invalid client or Invalid client credentials"}`}
	}
	return recorded{Status: 401, Body: `{"error":"unauthorized_client","error_description":"Invalid client or Invalid client credentials"}`}
}
