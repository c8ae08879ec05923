package trust

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"path/filepath"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const savedVersion = 1

// savedKeys is the file that carries a realm's keys over a restart.
type savedKeys struct {
	Version int             `json:"version"`
	Realm   string          `json:"realm"`
	Issuer  string          `json:"issuer"`
	Fetched time.Time       `json:"fetched"`
	JWKS    json.RawMessage `json:"jwks"`
}

func savedPath(stateDir, realm string) string {
	sum := sha256.Sum256([]byte(realm))
	return filepath.Join(stateDir, "keys", fmt.Sprintf("%x.json", sum[:16]))
}

func saveKeys(stateDir string, saved savedKeys) error {
	saved.Version = savedVersion
	data, err := json.Marshal(saved)
	if err != nil {
		return err
	}
	return textfile.Replace(savedPath(stateDir, saved.Realm), data)
}

func loadKeys(stateDir, realm string) (*keySet, error) {
	path := savedPath(stateDir, realm)
	data, err := textfile.ReadPrivate(path, MaxKeysBytes)
	if err != nil {
		return nil, err
	}
	var saved savedKeys
	if err := json.Unmarshal(data, &saved); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if saved.Version != savedVersion || saved.Realm != realm || saved.Issuer == "" {
		return nil, fmt.Errorf("%s is not version %d of this realm's keys", path, savedVersion)
	}
	keys, err := ParseKeys(saved.JWKS)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &keySet{issuer: saved.Issuer, keys: keys, origin: originSaved, fetched: saved.Fetched}, nil
}
