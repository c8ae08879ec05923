package draft

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

const maxIDBytes = 100

var notInID = lazy.Regexp(`[^A-Za-z0-9_-]+`)

// idsOf gives each of the names, which must differ, the part of its resource that follows the colon.
// That is the name itself where it can be. No two ids are equal even if case is ignored, as some of
// Keycloak's databases do. A name for which that fails gets "".
func idsOf(names []string) []string {
	ids := make([]string, len(names))
	for i, name := range names {
		if ids[i] = name; len(name) > maxIDBytes || notInID().MatchString(name) {
			ids[i] = withHash(name)
		}
	}
	for _, i := range clashes(ids) {
		ids[i] = withHash(names[i])
	}
	for _, i := range clashes(ids) {
		ids[i] = ""
	}
	return ids
}

// withHash keeps what it can of a name for people to read, and adds a hash to tell it from similar ones.
func withHash(name string) string {
	readable := strings.Trim(notInID().ReplaceAllString(name, "_"), "_")
	hash := sha256.Sum256([]byte(name))
	return fmt.Sprintf("%.*s-%x", maxIDBytes, readable, hash[:4])
}

// clashes returns the places of the ids that are not unique.
func clashes(ids []string) (places []int) {
	count := map[string]int{}
	for _, id := range ids {
		count[strings.ToLower(id)]++
	}
	for i, id := range ids {
		if count[strings.ToLower(id)] > 1 {
			places = append(places, i)
		}
	}
	return places
}
