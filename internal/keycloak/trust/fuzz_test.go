package trust

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// testKey returns a signing key, and a key set that also holds its private half.
func testKey() (ed25519.PrivateKey, string) {
	key, encode := ed25519.NewKeyFromSeed([]byte(strings.Repeat("k", ed25519.SeedSize))), base64.RawURLEncoding.EncodeToString
	return key, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"k","use":"sig","d":"` + encode(key.Seed()) + `","x":"` + encode(key[ed25519.SeedSize:]) + `"}]}`
}

func FuzzOnlyPublicSigningKeysAreKept(f *testing.F) {
	_, set := testKey()
	for _, seed := range []string{set, strings.Replace(set, `"sig"`, `"enc"`, 1), `{"keys":[{"kty":"oct","k":"c2VjcmV0"},null]}`, `{"keys":[{"kty":"RSA","n":"AQAB","e":"AQAB"}]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, jwks []byte) {
		keys, _ := ParseKeys(jwks)
		for _, key := range keys {
			if !key.IsPublic() || (key.Use != "" && key.Use != "sig") {
				t.Errorf("kept a %T for the use %q", key.Key, key.Use)
			}
		}
	})
}

func FuzzSavedKeysAreOfThisRealmAndVersion(f *testing.F) {
	_, set := testKey()
	good := `{"version":1,"realm":"ours","issuer":"i","fetched":"2026-01-01T00:00:00Z","jwks":` + set + `}`
	for _, seed := range []string{good, good[:len(good)/2], strings.Replace(good, "ours", "theirs", 1), strings.Replace(good, ":1,", ":2,", 1), strings.Replace(good, `"i"`, `""`, 1)} {
		f.Add([]byte(seed))
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := textfile.Replace(savedPath(dir, "ours"), data); err != nil {
			t.Fatal(err)
		}
		loaded, err := loadKeys(dir, "ours")
		if err != nil {
			if string(data) == good {
				t.Fatal(err)
			}
			return
		}
		var said savedKeys
		if json.Unmarshal(data, &said) != nil || said.Version != 1 || said.Realm != "ours" || loaded.issuer == "" || loaded.origin != originSaved {
			t.Errorf("took %q", data)
		}
	})
}

// An Ed25519 signature has one spelling, so nothing but the signed token itself may pass.
func FuzzOnlyTheSignedTokenVerifies(f *testing.F) {
	key, set := testKey()
	path := f.TempDir() + "/jwks.json"
	if err := os.WriteFile(path, []byte(set), 0o600); err != nil {
		f.Fatal(err)
	}
	keyring, err := NewKeyring(Options{Issuer: "i", JWKSFile: path})
	if err != nil {
		f.Fatal(err)
	}
	sign := func(method jwt.SigningMethod, key any) string {
		token := jwt.NewWithClaims(method, jwt.MapClaims{"iss": "i", "typ": "Bearer", "exp": 99999999999})
		token.Header["kid"] = "k"
		signed, err := token.SignedString(key)
		if err != nil {
			f.Fatal(err)
		}
		return signed
	}
	good := sign(jwt.SigningMethodEdDSA, key)
	for _, seed := range []string{good, good + ".", good + "==", sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType), sign(jwt.SigningMethodHS256, []byte(key[ed25519.SeedSize:]))} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, token string) {
		if strings.ContainsAny(token, "\r\n") {
			return // Base64 passes over these, and a check refuses them before it comes here.
		}
		if _, err := keyring.VerifyNow(token); (err == nil) != (token == good) {
			t.Errorf("%q: got %v", token, err)
		}
	})
}
