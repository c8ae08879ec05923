package keycloak

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// maxTokenField is the most characters that Keycloak takes in subject_token and in claim_token.
const maxTokenField = 20_000

// MaxPushedBytes is how much JSON fits in claim_token.
const MaxPushedBytes = maxTokenField / 4 * 3

// PushedClaims turns attributes, as decoded JSON with json.Number, into the lists of strings that Keycloak's policies read. Any other
// value would draw a 500, which looks like an outage. An error names the attribute, never its value.
func PushedClaims(attributes map[string]any) (map[string][]string, error) {
	pushed := make(map[string][]string, len(attributes))
	for _, name := range slices.Sorted(maps.Keys(attributes)) {
		if strings.HasPrefix(name, "kc.") {
			return nil, fmt.Errorf(`the attribute %.80q cannot be pushed, because Keycloak sets the names that start with "kc." itself`, name)
		}
		texts, ok := asTexts(attributes[name])
		if !ok {
			return nil, fmt.Errorf("the attribute %.80q cannot be pushed to Keycloak; give a string, a number, true or false, or a list of those", name)
		}
		pushed[name] = texts
	}
	if size := len(encodeClaims(pushed)); size > MaxPushedBytes {
		longest := slices.MaxFunc(slices.Sorted(maps.Keys(pushed)), func(a, b string) int {
			return len(a+strings.Join(pushed[a], `","`)) - len(b+strings.Join(pushed[b], `","`))
		})
		return nil, fmt.Errorf("the attributes take %d bytes as pushed claims, and Keycloak takes %d; the longest is %.80q", size, MaxPushedBytes, longest)
	}
	return pushed, nil
}

func asTexts(value any) (texts []string, ok bool) {
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	texts = make([]string, len(list))
	for i, item := range list {
		switch item.(type) {
		case string, json.Number, bool:
			texts[i] = fmt.Sprint(item)
		default:
			return nil, false
		}
	}
	return texts, true
}

func encodeClaims(pushed map[string][]string) []byte {
	encoded, _ := json.Marshal(pushed) // Strings always encode.
	return encoded
}

func claimToken(pushed map[string][]string) string {
	return base64.RawURLEncoding.EncodeToString(encodeClaims(pushed))
}
