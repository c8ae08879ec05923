package filerealm

import (
	"crypto/sha1" //nolint:gosec // Old exports hold PBKDF2 hashes made with it.
	"crypto/sha256"
	"crypto/sha512"
	"encoding/json"
	"errors"
	"hash"
	"strconv"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/pbkdf2"

	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/standin"
)

// The limits on a hash's cost. Keycloak's defaults are at most 1,300,000 rounds, and 7 MiB in 5 passes.
const (
	maxRounds      = 5_000_000
	maxArgonPasses = 100
	maxArgonKiB    = 256 << 10
	maxArgonLanes  = 64
	maxHashBytes   = 128
)

// None of these quotes the file, whose hashes are secrets.
var (
	errBadHash   = errors.New("its password hash is not in Keycloak's form: give it a plain password")
	errAlgorithm = errors.New("its password hash was not made with pbkdf2, pbkdf2-sha256, pbkdf2-sha512, argon2id 1.3 or argon2i 1.3: give it a plain password")
	errCost      = errors.New("its password hash has cost settings outside the supported limits: give it a plain password")
)

type storedHash struct {
	Value, Salt []byte // base64 in the file
}

type hashSettings struct {
	Algorithm            string
	HashIterations       int
	AdditionalParameters map[string][]string
}

// verify reports whether given is the password. It returns an error if the stored hash cannot be
// used.
func verify(p export.Password, given string) (bool, error) {
	if p.Value != "" || p.SecretData == "" {
		return standin.SameSecret(p.Value, given), nil
	}
	var stored storedHash
	var settings hashSettings
	if json.Unmarshal([]byte(p.SecretData), &stored) != nil || json.Unmarshal([]byte(p.CredentialData), &settings) != nil ||
		len(stored.Value) == 0 || len(stored.Value) > maxHashBytes {
		return false, errBadHash
	}
	derived, err := settings.derive([]byte(given), stored)
	return err == nil && standin.SameSecret(string(stored.Value), string(derived)), err
}

func (s hashSettings) derive(password []byte, like storedHash) ([]byte, error) {
	if s.Algorithm == "argon2" {
		return s.argon2(password, like)
	}
	digest := map[string]func() hash.Hash{"pbkdf2": sha1.New, "pbkdf2-sha256": sha256.New, "pbkdf2-sha512": sha512.New}[s.Algorithm]
	switch {
	case digest == nil:
		return nil, errAlgorithm
	case s.HashIterations < 1 || s.HashIterations > maxRounds:
		return nil, errCost
	}
	return pbkdf2.Key(password, like.Salt, s.HashIterations, len(like.Value), digest), nil
}

func (s hashSettings) argon2(password []byte, like storedHash) ([]byte, error) {
	key := map[string]func(_, _ []byte, _, _ uint32, _ uint8, _ uint32) []byte{"id": argon2.IDKey, "i": argon2.Key}[s.parameter("type")]
	if key == nil || s.parameter("version") != "1.3" {
		return nil, errAlgorithm
	}
	memory, _ := strconv.Atoi(s.parameter("memory"))
	lanes, _ := strconv.Atoi(s.parameter("parallelism"))
	if s.HashIterations < 1 || s.HashIterations > maxArgonPasses || memory < 1 || memory > maxArgonKiB || lanes < 1 || lanes > maxArgonLanes {
		return nil, errCost
	}
	return key(password, like.Salt, uint32(s.HashIterations), uint32(memory), uint8(lanes), uint32(len(like.Value))), nil //nolint:gosec // All are within the limits.
}

func (s hashSettings) parameter(name string) string {
	if values := s.AdditionalParameters[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}
