package testenv

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// KeycloakServer is a real Keycloak to which the test has admin rights.
type KeycloakServer struct {
	URL string

	admin   *devserver.Admin
	private bool
}

// Keycloak returns the server that all tests share.
func Keycloak(t testing.TB) *KeycloakServer {
	t.Helper()
	url := strings.TrimRight(os.Getenv(devserver.EnvKeycloakURL), "/")
	if url == "" {
		Missing(t, "Keycloak", `"make test" starts one if it has Java and Maven; or set `+devserver.EnvKeycloakURL)
	}
	return &KeycloakServer{URL: url, admin: devserver.NewAdmin(url,
		cmp.Or(os.Getenv(devserver.EnvKeycloakAdmin), devserver.KeycloakAdmin),
		cmp.Or(os.Getenv(devserver.EnvKeycloakAdminPassword), devserver.KeycloakAdmin))}
}

// KeycloakProcess is a Keycloak that the test may break.
type KeycloakProcess struct {
	*KeycloakServer
	*Process
}

// PrivateKeycloak starts a Keycloak for this test alone. That takes many
// seconds: where a broken connection will do, use a Proxy.
func PrivateKeycloak(t testing.TB) *KeycloakProcess {
	t.Helper()
	p := Start(t, devserver.StartKeycloak)
	admin := devserver.NewAdmin(p.URL, devserver.KeycloakAdmin, devserver.KeycloakAdmin)
	return &KeycloakProcess{&KeycloakServer{URL: p.URL, admin: admin, private: true}, p}
}

// Admin calls the admin API at a path such as "/admin/realms/NAME/users", and
// fails the test on any status but 2xx. The body is nil, JSON text as []byte or
// string, or a value to marshal. The reply is decoded into out unless that is nil.
func (k *KeycloakServer) Admin(t testing.TB, method, path string, body, out any) {
	t.Helper()
	if !k.private {
		defer k.LockAdmin(t)()
	}
	ctx, cancel := callContext()
	defer cancel()
	reply, err := k.admin.Do(ctx, method, path, toJSON(t, body))
	must(t, err)
	if out != nil {
		must(t, json.Unmarshal(reply, out))
	}
}

// LockAdmin makes every call of Admin wait until unlock is called. Keycloak works out an admin's
// rights over all realms, which can fail while another test is making or deleting one.
func (k *KeycloakServer) LockAdmin(t testing.TB) (unlock func()) {
	t.Helper()
	unlock, err := devserver.Lock(context.Background(), fmt.Sprintf("admin-%.1x", sha256.Sum256([]byte(k.URL))))
	must(t, err)
	return unlock
}

// AdminToken returns an access token of the master realm's admin.
func (k *KeycloakServer) AdminToken(t testing.TB) string {
	t.Helper()
	token, err := k.admin.Token(t.Context())
	must(t, err)
	return token
}

// ImportRealm imports a realm, given like Admin's body, under a unique name, and
// deletes it when the test ends. Ids are unique to a server, so only a realm
// without them can be imported twice at once.
func (k *KeycloakServer) ImportRealm(t testing.TB, realm any) *Realm {
	t.Helper()
	data := toJSON(t, realm)
	r := &Realm{URL: k.URL, Name: uniqueName(), server: k}
	r.readAccounts(t, data)

	var fields map[string]json.RawMessage
	must(t, json.Unmarshal(data, &fields))
	delete(fields, "id")
	fields["realm"] = toJSON(t, `"`+r.Name+`"`)
	fields["components"] = withKeys(t, fields["components"])
	k.Admin(t, http.MethodPost, "/admin/realms", fields, nil)
	if !k.private { // a private server may be dead by then, and its data is deleted with it
		t.Cleanup(func() { r.Admin(t, http.MethodDelete, "", nil, nil) })
	}
	return r
}

func toJSON(t testing.TB, v any) []byte {
	t.Helper()
	switch v := v.(type) {
	case nil:
		return nil
	case []byte:
		return v
	case string:
		return []byte(v)
	}
	data, err := json.Marshal(v)
	must(t, err)
	return data
}
