package realm_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/backendtest"
)

func providedConfig(file, client string) (umaauthz.Config, error) {
	env := map[string]string{"AUTHZ_PROVIDER": "realm", "RBAC_REALM_FILE": file, "KEYCLOAK_RESOURCE_SERVER_ID": client}
	return umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
}

func TestProvider(t *testing.T) {
	if _, err := providedConfig("", ""); err == nil || !strings.Contains(err.Error(), "RBAC_REALM_FILE is not set") {
		t.Errorf("without a file: %v", err)
	}
	file := filepath.Join(testenv.Root(), "testdata", "realm.json")
	cfg, err := providedConfig(file, "")
	if err != nil {
		t.Fatal(err)
	}
	chatUser := map[string]any{"sub": "u1", "azp": "caipe-platform", "realm_access": map[string]any{"roles": []any{"chat_user"}}}
	backendtest.Run(t, backendtest.Subject{
		Config: cfg, Caller: umaauthz.Request{Claims: chatUser}, NoOutage: true,
		Allowed: []umaauthz.Pair{{Resource: "rag", Scope: "query"}}, Denied: []umaauthz.Pair{{Resource: "rag", Scope: "admin"}},
		Misconfigure: func(_ testing.TB, cfg *umaauthz.Config) (err error) {
			*cfg, err = providedConfig(file, "no-such-client")
			return err
		},
	})

	stranger := umaauthz.Query{Claims: chatUser, Subject: "acme|u1", Realm: "acme", Resource: "rag", Scope: "query"}
	if answer, err := cfg.Backend.Decide(t.Context(), stranger); answer.Allowed || err != nil {
		t.Errorf("a caller of another realm got %+v, %v", answer, err)
	}
	if pairs, _, err := cfg.Backend.(umaauthz.Lister).Permissions(t.Context(), stranger); len(pairs) > 0 || err != nil {
		t.Errorf("a caller of another realm holds %v, %v", pairs, err)
	}
}
