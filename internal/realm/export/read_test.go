package export_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/umaauthz/rbac/internal/realm/export"
)

const (
	secret = "hunter2"
	shop   = `{"realm": "shop", "enabled": "true",
		"users": [{"username": "Ann", "attributes": {"dept": "é", "n": [1, null]}, "credentials": [{"type": "password", "value": "hunter2"}]}],
		"clients": [{"clientId": "app", "secret": "hunter2", "attributes": {"client.secret.rotated": "hunter2"},
			"protocolMappers": [{"config": {"multivalued": true, "unset": null}}]}, {"clientId": "masked", "secret": "**********"}]}`
	exported = `"keycloakVersion": "26.7.3", "authenticationFlows": []`
)

func folder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestLooseValuesAndEncodings(t *testing.T) {
	want, err := export.Parse([]byte(shop), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(want.Enabled.Or(false), want.Users[0].Attributes, want.Clients[0].ProtocolMappers[0].Config); got != "true map[dept:[é] n:[1]] map[multivalued:true]" {
		t.Errorf("read %s", got)
	}
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(shop)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{"\ufeff\n " + strings.ReplaceAll(shop, "\n", "\r\n"), string(wide), `[{"realm": "master"}, ` + shop + `]`} {
		if got, err := export.Parse([]byte(text), "", nil); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%.20q: %+v, %v", text, got, err)
		}
	}
}

func TestSecretsOnlyOnRequest(t *testing.T) {
	dir := folder(t, map[string]string{"shop-realm.json": shop})
	realm, err := export.Read(dir, "", nil)
	if err != nil || strings.Contains(fmt.Sprintf("%+v", realm), secret) {
		t.Errorf("read %+v, %v", realm, err)
	}
	got, err := export.ReadSecrets(dir, "shop", nil)
	want := &export.Secrets{Passwords: map[string]export.Password{"ann": {Value: secret}}, Clients: map[string]string{"app": secret}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("secrets %+v, %v", got, err)
	}
}

func TestFolder(t *testing.T) {
	users := func(realm, name string) string {
		return fmt.Sprintf(`{"realm": %q, "users": [{"username": %q}]}`, realm, name)
	}
	dir := folder(t, map[string]string{
		"a-realm.json": `{"realm": "a", "clients": [], "roles": {}, ` + exported + `}`, "a-b-realm.json": `{"realm": "a-b"}`,
		"a-users-0.json": users("a", "ann"), "a-users-1.json": users("a", "bob"), "a-b-users-0.json": users("a-b", "cat"),
	})
	if _, err := export.Read(dir, "", nil); err == nil || !strings.Contains(err.Error(), `["a-b" "a"]`) {
		t.Errorf("without a name: %v", err)
	}
	if realm, err := export.Read(dir, "a", nil); err != nil || len(realm.Users) != 2 || realm.Lacks != (export.Lacks{}) {
		t.Errorf("the folder: %+v, %v", realm, err)
	}
	if realm, err := export.Read(filepath.Join(dir, "a-realm.json"), "", nil); err != nil || realm.Lacks != (export.Lacks{Users: true}) {
		t.Errorf("the realm's file alone: %+v, %v", realm, err)
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                                 "is empty",
		"password: hunter2":                   "has neither",
		`["hunter2"]`:                         "not a realm",
		`[{"id": "a"}, {}]`:                   "not of realms",
		`{"access_token": "hunter2"}`:         "has neither",
		"{\n\"secret\": hunter2}":             "line 2, column 11",
		`{"realm": "a", "enabled": ${ON}}`:    "placeholder",
		shop[:200]:                            "ends in the middle",
		shop + shop:                           "not valid JSON",
		`{"realm": "a", "users": "hunter2"}`:  `"users" has a value of the wrong kind`,
		`{"realm":"a", "enabled": "hunter2"}`: "true or false",
		`{"realm": "a", "users": []}`:         "only users",
		`{"realm": "a", ` + exported + `}`:    "Include clients",
		`{"realm":"a","auth-server-url":"x"}`: "keycloak.json",
		`{"authorizationSettings": {}}`:       "one client",
		strings.Repeat("[", 20000):            "nested more than",
	} {
		path := filepath.Join(folder(t, map[string]string{"f.json": text}), "f.json")
		_, err := export.Read(path, "", nil)
		if message := fmt.Sprint(err); !strings.Contains(message, want) || !strings.HasPrefix(message, path) || strings.Contains(message, secret) {
			t.Errorf("%.40q: %v, want %q", text, err, want)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	path := filepath.Join(folder(t, map[string]string{"f.json": shop}), "f.json")
	if err := os.Truncate(path, export.MaxBytes+1); err != nil {
		t.Fatal(err)
	}
	if _, err := export.Read(path, "", nil); err == nil || !strings.Contains(err.Error(), "512 MiB") {
		t.Errorf("got %v", err)
	}
}
