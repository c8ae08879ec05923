package trust

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const (
	// MaxKeysBytes is the size limit of a file of keys.
	MaxKeysBytes = 2 << 20
	// maxKeyAge bounds how long a key that Keycloak withdrew can go on being trusted.
	maxKeyAge = 7 * 24 * time.Hour
)

// Where a key set came from.
const (
	originKeycloak = "keycloak"
	originSaved    = "saved"
	originFile     = "file"
)

type keySet struct {
	issuer  string
	keys    []jose.JSONWebKey
	origin  string
	fetched time.Time // zero for the operator's file, which does not age
	version uint64    // kept with the keys, so that both change in one step
}

func (s *keySet) usable(now time.Time) bool {
	age := now.Round(0).Sub(s.fetched)
	return s.origin == originFile || (age < maxKeyAge && age > -time.Hour)
}

// ParseKeys returns the public signing keys of a JWKS. It passes over the rest: Keycloak
// publishes encryption keys too, and may come to publish kinds that we do not know.
func ParseKeys(jwks []byte) ([]jose.JSONWebKey, error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(jwks, &document); err != nil || document.Keys == nil {
		return nil, errors.New(`not a key set: expected JSON of the form {"keys": [...]}`)
	}
	keys := []jose.JSONWebKey{}
	for _, raw := range document.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || (key.Use != "" && key.Use != "sig") {
			continue
		}
		if key = key.Public(); key.Valid() {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func readKeyFile(path, issuer string) (*keySet, error) {
	text, err := textfile.Read(path, MaxKeysBytes)
	if err != nil {
		return nil, err
	}
	keys, err := ParseKeys(text)
	if err == nil && len(keys) == 0 {
		err = errors.New("holds no public signing key")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; save the realm's /protocol/openid-connect/certs there", path, err)
	}
	return &keySet{issuer: issuer, keys: keys, origin: originFile}, nil
}
