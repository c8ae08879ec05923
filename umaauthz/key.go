package umaauthz

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"
	"unsafe"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

const (
	maxTokenBytes = claims.MaxTokenBytes
	maxJSONBytes  = 64 << 10 // of a request's claims, and of its attributes
)

// CacheKey is the key under which the contract caches an allow: "hex(sha256(token)):resource#scope".
func CacheKey(token, resource, scope string) string {
	sum := hashToken(token)
	return hex.EncodeToString(sum[:]) + ":" + resource + "#" + scope
}

func hashToken(token string) [32]byte {
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(token), len(token))) //nolint:gosec // Read only; a copy would allocate on every check.
}

// identify fills in the check's key from its token or its claims.
func (a *Authorizer) identify(c *check) error {
	backend := &a.realms.main.engine.info
	c.key.Resource, c.key.Scope = c.Resource, c.Scope
	switch {
	case c.Claims != nil && c.Token != "":
		return errors.New("the request has both a token and claims; give one")
	case c.Claims != nil && backend.VerifiesTokens:
		return fmt.Errorf("the %s backend needs a token, and cannot decide on claims", backend.Name)
	case c.Claims != nil:
		return a.identifyByClaims(c)
	case c.Token == "":
		return errors.New("there is no token")
	case len(c.Token) > maxTokenBytes:
		return fmt.Errorf("the token has %d bytes, and the limit is %d", len(c.Token), maxTokenBytes)
	}
	c.key.Caller = hashToken(c.Token)
	return nil
}

func (a *Authorizer) identifyByClaims(c *check) error {
	if len(c.Claims) == 0 {
		return errors.New("the claims are empty")
	}
	encoded, err := encode("claims", c.Claims)
	if err != nil {
		return err
	}
	// A copy, because the backend may still be reading it after this caller gave up.
	given, err := readBack("claims", encoded)
	if err != nil {
		return err
	}
	if err := trust.CheckUse(given, c.start); err != nil {
		return err
	}
	if c.realm, err = a.realms.ofVouched(given); err != nil {
		return err
	}
	// The context keeps these apart from a "token" that spells the same JSON.
	c.sure, c.key.Caller, c.key.Context = c.realm.identity(given), sha256.Sum256(encoded), "claims"
	return nil
}

// digestAttributes makes the attributes part of the key, so that an allow never answers for others.
func (c *check) digestAttributes() (err error) {
	if len(c.Attributes) == 0 {
		return nil
	}
	if c.encoded, err = encode("attributes", c.Attributes); err != nil {
		return err
	}
	sum := sha256.Sum256(c.encoded)
	c.key.Context += string(sum[:])
	return nil
}

// encode gives equal maps equal bytes: encoding/json sorts the keys.
func encode(what string, values map[string]any) (encoded []byte, err error) {
	defer func() {
		if recover() != nil { // in a value's own MarshalJSON
			err = fmt.Errorf("the %s do not encode as JSON", what)
		}
	}()
	if encoded, err = json.Marshal(values); err != nil {
		return nil, fmt.Errorf("the %s do not encode as JSON: %w", what, err)
	}
	if len(encoded) > maxJSONBytes {
		return nil, fmt.Errorf("the %s take %d bytes as JSON, and the limit is %d", what, len(encoded), maxJSONBytes)
	}
	return encoded, nil
}

// readBack refuses text that was not UTF-8. encoding/json writes one escape for every ill-formed
// byte, and for nothing else, so two tenants or subjects would become one.
func readBack(what string, encoded []byte) (claims.Set, error) {
	mended := []byte(`\ufffd`)
	if !utf8.Valid(encoded) || (bytes.Contains(encoded, mended) && bytes.Contains(bytes.ReplaceAll(encoded, []byte(`\\`), nil), mended)) {
		return nil, fmt.Errorf("the %s hold text that is not UTF-8; convert it, or give binary ids in hex", what)
	}
	values, err := claims.Parse(encoded)
	if err != nil {
		return nil, fmt.Errorf("the %s cannot be read back from JSON", what)
	}
	return values, nil
}

// place finds the realm of a token that is sound.
func (a *Authorizer) place(c *check) error {
	if c.sure == nil {
		a.recall(c)
	}
	if c.sure != nil {
		return nil
	}
	c.realm = a.realms.of(c.Token)
	return checkTokenBytes(c.Token)
}

func checkTokenBytes(token string) error {
	for i := range len(token) {
		if token[i] <= ' ' || token[i] > '~' {
			return errors.New(`the token holds a space, a line break or a byte outside ASCII; pass it bare, without "Bearer "`)
		}
	}
	return nil
}
