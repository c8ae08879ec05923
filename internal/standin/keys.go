package standin

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/go-jose/go-jose/v4"
)

// keyring holds a realm's keys. Each is made when first needed, because most
// of a short-lived server's time would otherwise go to making them.
type keyring struct {
	newKey func() (*rsa.PrivateKey, error)

	mu         sync.Mutex
	signing    []jose.JSONWebKey // the last one signs
	encryption *jose.JSONWebKey
}

func freshKey() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) }

func (k *keyring) generate(use, algorithm string) (jose.JSONWebKey, error) {
	private, err := k.newKey()
	if err != nil {
		return jose.JSONWebKey{}, fmt.Errorf("make a key: %w", err)
	}
	key := jose.JSONWebKey{Key: private, Use: use, Algorithm: algorithm}
	id, err := key.Thumbprint(crypto.SHA256)
	key.KeyID = base64.RawURLEncoding.EncodeToString(id)
	return key, err
}

// The caller of addSigning or current must hold k.mu.
func (k *keyring) addSigning() error {
	key, err := k.generate("sig", string(jose.RS256))
	if err == nil {
		k.signing = append(k.signing, key)
	}
	return err
}

func (k *keyring) current() (jose.JSONWebKey, error) {
	if len(k.signing) == 0 {
		if err := k.addSigning(); err != nil {
			return jose.JSONWebKey{}, err
		}
	}
	return k.signing[len(k.signing)-1], nil
}

func (k *keyring) sign(payload []byte) (token, keyID string, err error) {
	k.mu.Lock()
	key, err := k.current()
	k.mu.Unlock()
	if err != nil {
		return "", "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return "", "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", "", err
	}
	token, err = signed.CompactSerialize()
	return token, key.KeyID, err
}

func (k *keyring) has(keyID string) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.ContainsFunc(k.signing, func(key jose.JSONWebKey) bool { return key.KeyID == keyID })
}

// JWKS returns the published keys. As in Keycloak, they include an encryption key. It comes first,
// to expose a client that takes any key for a signing key.
func (s *Server) JWKS() ([]byte, error) {
	k := &s.keys
	k.mu.Lock()
	defer k.mu.Unlock()
	if _, err := k.current(); err != nil {
		return nil, err
	}
	if k.encryption == nil {
		key, err := k.generate("enc", string(jose.RSA_OAEP))
		if err != nil {
			return nil, err
		}
		k.encryption = &key
	}
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{k.encryption.Public()}}
	for _, key := range k.signing {
		set.Keys = append(set.Keys, key.Public())
	}
	return json.Marshal(set)
}

// RotateKey signs later tokens with a new key. The old keys stay valid.
func (s *Server) RotateKey() error {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	return s.keys.addSigning()
}

// DropOldKeys removes all signing keys but the newest, which ends their tokens.
func (s *Server) DropOldKeys() {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	if n := len(s.keys.signing); n > 1 {
		s.keys.signing = s.keys.signing[n-1:]
	}
}
