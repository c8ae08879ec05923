package stream

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
)

const (
	maxPublicKeys = 8 // A forged entry costs one verification for each.
	maxKeyFile    = 16 << 10
	pemType       = "PRIVATE KEY"
)

// NewKey returns a signing key, and the content of a file for ReadKey.
func NewKey() (key ed25519.PrivateKey, file []byte, err error) {
	if _, key, err = ed25519.GenerateKey(nil); err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, pem.EncodeToMemory(&pem.Block{Type: pemType, Bytes: der}), err
}

// ReadKey reads an Ed25519 key from a PKCS #8 PEM file.
func ReadKey(path string) (ed25519.PrivateKey, error) {
	text, err := textfile.ReadSecret(path, maxKeyFile)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil && block.Type == pemType {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s holds no unencrypted Ed25519 key in PEM; make one with 'rbacctl relay keygen FILE'", path)
}

// PublicKey returns the text by which readers know a signing key.
func PublicKey(key ed25519.PrivateKey) string {
	return base64.StdEncoding.EncodeToString(key[ed25519.SeedSize:])
}

// parsePublicKeys does not repeat a bad key in its error, because it could be the private one.
func parsePublicKeys(texts []string) (keys []ed25519.PublicKey, err error) {
	switch {
	case len(texts) == 0:
		return nil, fmt.Errorf("%s is not set; give the public key that 'rbacctl relay keygen' printed", settings.SyncPublicKeys)
	case len(texts) > maxPublicKeys:
		return nil, fmt.Errorf("%s holds more than %d keys", settings.SyncPublicKeys, maxPublicKeys)
	}
	for i, text := range texts {
		key, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
		// A placeholder of zeros is a weak key, for which anyone can sign.
		if err != nil || len(key) != ed25519.PublicKeySize || [ed25519.PublicKeySize]byte(key) == [ed25519.PublicKeySize]byte{} {
			return nil, fmt.Errorf("%s: key %d is not an Ed25519 public key, as 32 bytes in base64; the relay logs its own when it starts", settings.SyncPublicKeys, i+1)
		}
		keys = append(keys, key)
	}
	return keys, nil
}
