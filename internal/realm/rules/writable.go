package rules

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// maxText is the length of Keycloak's database columns for names and descriptions.
const maxText = 255

var (
	timeNumbers = strings.Fields("dayMonth dayMonthEnd month monthEnd year yearEnd hour hourEnd minute minuteEnd")
	// configKeys are all that Keycloak reads in the config of any built-in type.
	configKeys = slices.Concat(timeNumbers, strings.Fields(`resources scopes applyPolicies roles fetchRoles groups groupsClaim users clients
		clientScopes targetClaim pattern targetContextAttributes nbf noa `+export.ResourceTypeKey))
)

// CheckKeys returns an error if a built-in policy's config has a misspelt key. Keycloak would ignore
// it, and so drop a restriction in silence. The settings are a file's, before Of has dropped such keys.
func CheckKeys(in *export.Settings) error {
	var errs []error
	for _, p := range in.Policies {
		for _, key := range slices.Sorted(maps.Keys(p.Config)) {
			if !p.IsBuiltIn() || slices.Contains(configKeys, key) {
				continue
			}
			if meant := settings.Misspelt(key, configKeys); meant != "" {
				errs = append(errs, fmt.Errorf("%s has the config key %s, which Keycloak would ignore: write %s", describe(p), eval.Quote(key), eval.Quote(meant)))
			}
		}
	}
	return errors.Join(errs...)
}

// CheckWritable returns an error if Keycloak would fail to store a policy, or would store one that it
// cannot evaluate.
func CheckWritable(p *export.Policy) error {
	switch meant := settings.Misspelt(p.Type, export.BuiltInTypes); {
	case meant != "" && !p.IsBuiltIn():
		return fmt.Errorf("%s has the type %s: write %s", describe(*p), eval.Quote(p.Type), eval.Quote(meant))
	case max(utf8.RuneCountInString(p.Name), utf8.RuneCountInString(p.Description)) > maxText:
		return fmt.Errorf("%s has a name or a description of more than %d characters, which Keycloak cannot store", describe(*p), maxText)
	case p.Type != eval.TypeTime:
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(p.Config)) {
		_, errNumber := strconv.Atoi(p.Config[key])
		_, errMoment := time.Parse(time.DateTime, p.Config[key])
		field := cmp.Or(map[string]string{"nbf": "notBefore", "noa": "notOnOrAfter"}[key], key)
		if field != key && errMoment != nil {
			return fmt.Errorf("%s has a %s that is not in the form yyyy-MM-dd HH:mm:ss", describe(*p), field)
		} else if slices.Contains(timeNumbers, key) && errNumber != nil {
			return fmt.Errorf("%s has a value for %s that is not a whole number", describe(*p), field)
		}
	}
	return nil
}
