// Package fallback reads realm-config-extras.json, the rules for an outage.
package fallback

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/base/jsonfile"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/schemas"
)

// DefaultPath is where CAIPE's deployments mount the file.
const DefaultPath = "/etc/keycloak/realm-config-extras.json"

// MaxFileBytes is the size limit of the file.
const MaxFileBytes = 4 << 20

// A Rule lets the holders of a realm role in. Without a role it is deny_all.
type Rule struct{ Role string }

// Rules are by exact resource name.
type Rules map[string]Rule

var schema = sync.OnceValue(func() *jsonschema.Schema {
	return jsonschema.MustCompileString("realm-config-extras.schema.json", string(schemas.RealmConfigExtras()))
})

// Parse reads the file's text. An empty file has no rules, and a file with any mistake gives none.
func Parse(text []byte) (Rules, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, nil
	}
	doc, err := jsonfile.Parse(text)
	if err != nil {
		return nil, err
	}
	if err := schema().Validate(doc.Value); err != nil {
		return nil, locate(doc, err)
	}
	file, _ := doc.Value.(map[string]any)
	entries, _ := file["pdp_unavailable_fallback"].(map[string]any)
	rules := make(Rules, len(entries))
	for resource, entry := range entries {
		fields, _ := entry.(map[string]any)
		if resource == "$comment" || resource == "$schema" {
			continue
		}
		var rule Rule
		if fields["mode"] == "realm_role" {
			rule.Role, _ = fields["role"].(string)
		}
		// Such a rule could never match, and would fail only in the outage that it was written for.
		if strings.TrimSpace(resource) != resource || strings.TrimSpace(rule.Role) != rule.Role {
			return nil, fmt.Errorf("the rule for %.80q has white space around its resource or role; remove it", resource)
		}
		rules[resource] = rule
	}
	return rules, nil
}

// locate names the place of one schema break, the same one on every run.
func locate(doc *jsonfile.Document, err error) error {
	var broken *jsonschema.ValidationError
	if !errors.As(err, &broken) {
		return err
	}
	for len(broken.Causes) > 0 {
		broken = slices.MinFunc(broken.Causes, func(a, b *jsonschema.ValidationError) int {
			return strings.Compare(a.InstanceLocation, b.InstanceLocation)
		})
	}
	pointer, err := url.PathUnescape(broken.InstanceLocation)
	if err != nil || pointer == "" {
		pointer = "/"
	}
	return fmt.Errorf("line %d, at %s: %s", doc.Line(pointer), safetext.Cut(pointer, 300), safetext.Cut(broken.Message, 300))
}

// AnyRole reports whether some rule can allow.
func (r Rules) AnyRole() bool {
	for _, rule := range r {
		if rule.Role != "" {
			return true
		}
	}
	return false
}
