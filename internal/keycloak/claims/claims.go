// Package claims reads the claims of a token. It verifies nothing: see package trust.
package claims

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/google/uuid"
)

// A Set is a token's payload. It is a map because a struct would match names in any letter case.
// Numbers are json.Number, so that large ones reach an engine unchanged.
type Set map[string]any

// MaxTokenBytes is the size limit of a token, which is about that of Keycloak's request headers.
const MaxTokenBytes = 64 << 10

var errNotJWT = errors.New("the token is not a JWT")

// Unverified returns what a token says of itself.
func Unverified(token string) (Set, error) { return part(token, 1) }

// KeyID returns the key that a token claims to be signed with.
func KeyID(token string) string {
	header, _ := part(token, 0)
	return header.String("kid")
}

func part(token string, index int) (Set, error) {
	// Whatever follows the payload is passed over: Keycloak accepts a token with dots added, and
	// its exp and sub must not get lost that way.
	parts := strings.SplitN(token, ".", 3)
	if len(parts) != 3 {
		return nil, errNotJWT
	}
	raw, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[index], "="))
	if err != nil {
		return nil, errNotJWT
	}
	return Parse(raw)
}

// Parse reads a JSON object.
func Parse(raw []byte) (Set, error) {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var value any // Decoding straight into a map would go through reflection, which is slower.
	err := decoder.Decode(&value)
	set, isObject := value.(map[string]any)
	if err != nil || !isObject {
		return nil, errNotJWT
	}
	return set, nil
}

// String returns a text claim, or "" for a missing claim or another type.
func (s Set) String(name string) string {
	text, _ := s[name].(string)
	return text
}

// Email is the name for people: the address, else the user name.
func (s Set) Email() string {
	if email := s.String("email"); email != "" {
		return email
	}
	return s.String("preferred_username")
}

// Session is the id of the token's session. Keycloak before version 25 may give it only in session_state.
func (s Set) Session() string { return cmp.Or(s.String("sid"), s.String("session_state")) }

// NamesUser reports whether sub has the shape of the ids that Keycloak gives its own and federated users.
// A lightweight token lacks it, a pairwise one is a UUID of version 3, and a mapper can put anything there.
// A federated id with a slash does not count, because it cannot be told from the rest of an admin event's path.
func (s Set) NamesUser() bool {
	sub := s.String("sub")
	return strings.HasPrefix(sub, "f:") && !strings.Contains(sub, "/") || len(sub) == 36 && sub[14] != '3' && uuid.Validate(sub) == nil
}

// Time returns a date claim such as exp. A claim that is there but is no date gives ok and the
// zero time, so that an unreadable exp has always passed.
func (s Set) Time(name string) (at time.Time, ok bool) {
	value, present := s[name]
	if !present {
		return time.Time{}, false
	}
	number, _ := value.(json.Number)
	seconds, err := number.Float64()
	if err != nil || seconds < 0 {
		return time.Time{}, true
	}
	const year9999 = 253402300799
	return time.UnixMilli(int64(math.Min(seconds, year9999) * 1000)), true
}

// Lookup follows a path of nested objects.
func (s Set) Lookup(path ...string) any {
	var value any = map[string]any(s)
	for _, name := range path {
		object, _ := value.(map[string]any)
		value = object[name]
	}
	return value
}

// HasRealmRole reports whether realm_access.roles holds the role.
func (s Set) HasRealmRole(role string) bool {
	roles, _ := s.Lookup("realm_access", "roles").([]any)
	for _, held := range roles {
		if text, ok := held.(string); ok && text == role {
			return true
		}
	}
	return false
}

// Strings returns a claim that is a text, a number or a list of those. A name that is no claim is
// read as a path with dots, such as "realm_access.roles".
func (s Set) Strings(name string) []string {
	value, present := s[name]
	if !present {
		value = s.Lookup(strings.Split(name, ".")...)
	}
	members, isList := value.([]any)
	if !isList {
		members = []any{value}
	}
	var texts []string
	for _, member := range members {
		if text := Text(member); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// Text spells a text or a number, and gives "" for any other value.
func Text(value any) string {
	switch value := value.(type) {
	case string:
		return value
	case json.Number:
		return value.String()
	}
	return ""
}
