package umaauthz

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

const maxJSONBytes = 64 << 10 // of a request's claims, and of its attributes

// attributes are a request's Attributes, in the forms that a check needs.
type attributes struct {
	encoded []byte
	digest  string     // part of the cache key, so that an allow never answers for other attributes
	decoded claims.Set // set by values
}

func newAttributes(given map[string]any) (attributes, error) {
	encoded, err := encode("attributes", given)
	sum := sha256.Sum256(encoded)
	return attributes{encoded: encoded, digest: string(sum[:])}, err
}

// values decodes the attributes, once. It returns nil if there are none.
func (a *attributes) values() (_ claims.Set, err error) {
	if a.encoded != nil && a.decoded == nil {
		a.decoded, err = readBack("attributes", a.encoded)
	}
	return a.decoded, err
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

// readBack returns a copy of what was encoded, which a backend may go on reading after the caller
// has given up. It refuses text that was not UTF-8: encoding/json writes the same escape for every
// ill-formed byte, so two tenants or subjects would become one.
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
