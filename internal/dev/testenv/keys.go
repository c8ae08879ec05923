package testenv

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
)

const keyProvider = "org.keycloak.keys.KeyProvider"

// withKeys adds the four keys of a new realm to an import file's components,
// unless they hold keys already. Keycloak would make them itself, but its two
// RSA keys would take most of the import's time.
func withKeys(t testing.TB, components json.RawMessage) json.RawMessage {
	t.Helper()
	var byType map[string][]map[string]any
	if components != nil {
		must(t, json.Unmarshal(components, &byType))
	}
	if len(byType[keyProvider]) > 0 {
		return components
	}
	if byType == nil {
		byType = map[string][]map[string]any{}
	}
	byType[keyProvider] = []map[string]any{
		rsaComponent(t, newKey, "rsa", "RS256", 100),
		rsaComponent(t, encryptionKey, "rsa-enc", "RSA-OAEP", 100),
		{"name": "hmac", "providerId": "hmac-generated", "config": map[string][]string{"algorithm": {"HS512"}}},
		{"name": "aes", "providerId": "aes-generated", "config": map[string][]string{}},
	}
	return toJSON(t, byType)
}

func newKey() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) }

// encryptionKey serves all realms of a process, because it signs nothing and a key is slow to make.
var encryptionKey = sync.OnceValues(newKey)

func rsaComponent(t testing.TB, source func() (*rsa.PrivateKey, error), provider, algorithm string, priority int) map[string]any {
	t.Helper()
	key, err := source()
	must(t, err)
	text := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
	return map[string]any{"name": uniqueName(), "providerId": provider, "config": map[string][]string{
		"privateKey": {string(text)}, "algorithm": {algorithm}, "priority": {strconv.Itoa(priority)},
	}}
}

// RotateKeys makes a new RSA key sign from now on. The old keys stay published,
// so their tokens remain good until RetireOldKeys.
func (r *Realm) RotateKeys(t testing.TB) {
	t.Helper()
	priority := r.signingKeys(t)[0].ProviderPriority + 1
	key := rsaComponent(t, newKey, "rsa", "RS256", priority)
	key["providerType"] = keyProvider
	r.Admin(t, http.MethodPost, "/components", key, nil)
}

// RetireOldKeys deletes every RSA signing key but the one in use.
func (r *Realm) RetireOldKeys(t testing.TB) {
	t.Helper()
	for _, key := range r.signingKeys(t)[1:] {
		r.Admin(t, http.MethodDelete, "/components/"+key.ProviderID, nil, nil)
	}
}

type signingKey struct {
	ProviderID, Algorithm string
	ProviderPriority      int
}

// signingKeys returns the realm's RS256 keys, the one in use first.
func (r *Realm) signingKeys(t testing.TB) []signingKey {
	t.Helper()
	var reply struct{ Keys []signingKey }
	r.Admin(t, http.MethodGet, "/keys", nil, &reply)
	keys := slices.DeleteFunc(reply.Keys, func(k signingKey) bool { return k.Algorithm != "RS256" })
	if len(keys) == 0 {
		t.Fatal("the realm has no RS256 key")
	}
	slices.SortFunc(keys, func(a, b signingKey) int { return b.ProviderPriority - a.ProviderPriority })
	return keys
}
