package standin_test

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/standin"
)

// byDepartment is a Realm that, like a policy, decides from the token's claims.
type byDepartment struct{}

func (byDepartment) Login(standin.Credentials) (standin.Identity, error) {
	return standin.Identity{}, standin.ErrUnknownClient
}

func (byDepartment) Catalog(string) (standin.Catalog, error) {
	scopes := []string{"read"}
	return standin.Catalog{Scopes: scopes, Resources: []standin.Resource{{ID: "1", Name: "ledger", Scopes: scopes}}}, nil
}

func (byDepartment) Decide(server string, caller standin.Identity, asked []standin.Resource) ([]standin.Resource, error) {
	if server == "books" && caller.Claims["department"] == "finance" {
		return asked, nil
	}
	return nil, nil
}

func TestAnotherRealmPlugsIn(t *testing.T) {
	s, err := standin.Start(standin.Config{RealmName: "acme", Realm: byDepartment{}})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {"books"}, "response_mode": {"permissions"},
	}
	for department, want := range map[string]string{
		"finance": `[{"scopes":["read"],"rsid":"1","rsname":"ledger"}]`,
		"sales":   `{"error":"access_denied","error_description":"not_authorized"}`,
	} {
		token, err := s.Token(standin.Identity{Claims: map[string]any{"department": department}})
		if err != nil {
			t.Fatal(err)
		}
		if got := post(t, s.Issuer()+"/protocol/openid-connect/token", token, form); got != want {
			t.Errorf("%s got %s, want %s", department, got, want)
		}
	}
	if n := len(s.Requests()); n != 0 {
		t.Errorf("kept %d requests without Config.Record", n)
	}
	if s.Close(); s.Up() == nil {
		t.Error("a closed server came up again")
	}
}

func post(t *testing.T, endpoint, token string, form url.Values) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}
