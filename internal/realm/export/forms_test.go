package export_test

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/export"
)

const (
	plain = `{"realm": "shop", "enabled": true,
	"users": [{"username": "1001", "clientRoles": {"api": ["staff"]}, "credentials": [{"type": "password", "value": "007"}]}],
	"clients": [{"clientId": "api", "secret": "hunter2", "authorizationServicesEnabled": true, "authorizationSettings": {
		"policies": [{"name": "no", "type": "role", "config": {"roles": "[{\"id\":\"api/staff\",\"required\":true}]"}}]}}]}`
	plainYAML = `realm: shop
enabled: true
users:
- username: 1001
  clientRoles: {api: [staff]}
  credentials:
  - {type: password, value: 007}
clients:
- clientId: api
  secret: hunter2
  authorizationServicesEnabled: true
  authorizationSettings:
    policies:
    - name: no
      type: role
      config:
        roles: '[{"id":"api/staff","required":true}]'
`
	resourceJSON = `{"apiVersion": "k8s.keycloak.org/v2alpha1", "kind": "KeycloakRealmImport", "spec": {"keycloakCRName": "kc", "realm": ` + plain + `}}`
	otherYAML    = "apiVersion: v1\nkind: Secret\nstringData: {password: hunter2}\n"
)

func resourceYAML() string {
	return "apiVersion: k8s.keycloak.org/v2alpha1\nkind: KeycloakRealmImport\nspec:\n  realm:\n    " + strings.ReplaceAll(plainYAML, "\n", "\n    ") + "\n"
}

func edit(text string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(text) }

func forms() map[string]string {
	return map[string]string{
		"YAML":                    plainYAML,
		"YAML from Windows":       "\ufeff# shop\r\n---\r\n" + edit(plainYAML, "\n", "\r\n"),
		"YAML beside master":      "realm: master\n---\n" + plainYAML,
		"a resource in JSON":      resourceJSON,
		"a resource in YAML":      resourceYAML(),
		"a resource among others": otherYAML + "---\n" + resourceYAML() + "---\n" + otherYAML,
		"kubectl's list":          `{"apiVersion": "v1", "kind": "List", "items": [` + resourceJSON + `]}`,
		"a number for text":       edit(plain, `"1001"`, "1001"),
		"no flag":                 edit(plain, `"authorizationServicesEnabled": true,`, ""),
		"the flag off":            edit(plain, `"authorizationServicesEnabled": true`, `"authorizationServicesEnabled": false`),
		"applications":            edit(plain, `"clients"`, `"applications"`, `"clientId"`, `"name"`),
		"values":                  edit(plain, "staff", "${ROLE}", "api", "${app.id:other}", "true", "${ON}", "hunter2", "${API_SECRET:x}"),
		"defaults":                edit(plain, "staff", "${A:st}${B:${C:aff}}", "api", "${D:api}${E:}", "true", "${F:true}", "hunter2", "${OTHER_SECRET:hunter2}"),
		"values in YAML":          edit(plainYAML, "hunter2", "${API_SECRET}", "true", "${ON}", "api/staff", "api/${ROLE}"),
		"values in a resource":    edit(resourceJSON, "staff", "${ROLE}", "hunter2", "${API_SECRET}"),
		"config-cli's values":     edit(plainYAML, "staff", "$(env:ROLE)", "true", "$(ON)", "shop", "$(env:A:-sh)${env:B:-op}", "hunter2", "${env:API_SECRET}"),
	}
}

func TestEveryFormReadsAsThePlainOne(t *testing.T) {
	vars := export.Vars{"ROLE": "staff", "app.id": "api", "ON": "true", "API_SECRET": secret}
	want, err := export.Parse([]byte(plain), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	wantSecrets := &export.Secrets{Passwords: map[string]export.Password{"1001": {Value: "007"}}, Clients: map[string]string{"api": secret}}
	for name, text := range forms() {
		path := filepath.Join(folder(t, map[string]string{"f": text}), "f")
		if got, err := export.Read(path, "", vars); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
		if got, err := export.ReadSecrets(path, "shop", vars); err != nil || !reflect.DeepEqual(got, wantSecrets) {
			t.Errorf("%s: secrets %+v, %v", name, got, err)
		}
	}
}

func TestOldKeysOfClientRoles(t *testing.T) {
	const roles = `{"realm": "a", "roles": {"client": {"api": [{"name": "x", "composites": {"client": {"api": ["y"]}}}]},
		"realm": [{"name": "z", "composites": {"client": {"api": ["x"]}}}]}}`
	want, _ := export.Parse([]byte(roles), "", nil)
	if got, err := export.Parse([]byte(edit(roles, `"client"`, `"application"`)), "", nil); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestWhatStaysUnfilled(t *testing.T) {
	t.Setenv("FROM_ENV", secret)
	vars := export.Vars{"DB_PASSWORD": secret, "apiKey": secret, "AGAIN": "${ROLE}", "ROLE": "staff", "KEYCLOAK_ROLE": "staff"}
	for text, want := range map[string]string{
		"${FROM_ENV} $(env:FROM_ENV) ${env.FROM_ENV}":          "${FROM_ENV} ${FROM_ENV} ${env.FROM_ENV}",
		"${role_admin} ${client_id} ${client_account-console}": "${role_admin} ${client_id} ${client_account-console}",
		"${DB_PASSWORD} ${DB_PASSWORD:x} ${A:${apiKey}}":       "${DB_PASSWORD} ${DB_PASSWORD} ${apiKey}",
		"${AGAIN} ${KEYCLOAK_ROLE}":                            "${ROLE} staff",
		"$(file:UTF-8:secret.txt)":                             "${lookup.file}",
		"^a$(b|c) ${} ${ROLE $5":                               "^a$(b|c) ${} ${ROLE $5",
	} {
		realm, err := export.Parse(fmt.Appendf(nil, `{"realm": %q}`, text), "", vars)
		if err != nil || realm.Name != want {
			t.Errorf("%s: %+v, %v", text, realm, err)
		}
	}
}

func TestPlaceholdersInAFolder(t *testing.T) {
	dir := folder(t, map[string]string{
		"a-realm.json": `{"realm": "a"}`, "a-users-0.json": `{"realm": "a", "users": [{"username": "${WHO}", "email": "${DB_PASSWORD}"}]}`,
	})
	realm, err := export.Read(dir, "", export.Vars{"WHO": "ann", "DB_PASSWORD": secret})
	if err != nil || realm.Users[0].Username+realm.Users[0].Email != "ann${DB_PASSWORD}" {
		t.Errorf("%+v, %v", realm, err)
	}
}

func TestPlaceholdersInARulesFile(t *testing.T) {
	realm, err := export.Parse([]byte("version: 1\nclient: ${A} ${B:b} $${A}"), "", export.Vars{"A": "a\nscopes: [x]"})
	if err != nil || realm.Clients[0].ClientID != "a\nscopes: [x] b ${A}" {
		t.Errorf("%+v, %v", realm, err)
	}
}

func TestErrorsOfForms(t *testing.T) {
	vars := export.Vars{"V": secret, "DB_PASSWORD": secret, "BIG": strings.Repeat("x", 1<<20)}
	for text, want := range map[string]string{
		edit(plain, `"clients"`, `"applications"`):    `without the "name"`,
		"version: 1\nclient: ${APP}":                  "line 2: the placeholder ${APP} has no value",
		"version: 1\nclient: ${DB_PASSWORD:x}":        "suggests a secret",
		`{"version": 1, "client": ${V}}`:              "in quotes",
		"// shop\n" + plain:                           "line 1, column 1: not valid JSON, which has no comments",
		`{"realm": "a", }`:                            "remove the comma",
		edit(resourceYAML(), "realm: shop", "realm:"): "spec.realm.realm",
		otherYAML:                                                          "no KeycloakRealmImport",
		otherYAML + "---\n" + plainYAML:                                    "mixes",
		edit(resourceJSON, `"spec"`, `"x"`):                                "spec.realm",
		plainYAML + "---\n" + plainYAML:                                    "more than once",
		plainYAML + "enabled: false\n":                                     "line 18",
		"realm: a\nenabled: ${ON}":                                         "--var ON=VALUE",
		"realm: a\nenabled: $(file:hunter2)":                               "only keycloak-config-cli",
		`{"realm": "a", "enabled": ${V}}`:                                  "true or false",
		`{"realm": "a", "users": ${V}}`:                                    "expects a list",
		`{"realm": "a", "roles": {"client": {"hunter2": [], "${V}": []}}}`: "two keys",
		`{"realm": "` + strings.Repeat("${BIG}", 17) + `"}`:                "16 MiB",
		"realm: a\n#" + strings.Repeat(" ", export.MaxYAMLBytes):           "8 MiB",
	} {
		_, err := export.Parse([]byte(text), "", vars)
		if message := fmt.Sprint(err); !strings.Contains(message, want) || strings.Contains(message, secret) {
			t.Errorf("%.60q: %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range forms() {
		f.Add(text)
	}
	const hidden = "\u2603hidden\u2603"
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "hidden") {
			t.Skip()
		}
		realm, err := export.Parse([]byte(text), "", export.Vars{"API_SECRET": hidden, "ON": "true", "ROLE": `"]},`})
		if shown := fmt.Sprintf("%+v %v", realm, err); strings.Contains(shown, hidden) || (realm == nil) == (err == nil) {
			t.Errorf("read %s", shown)
		}
	})
}
