// Package names decides which resource and scope names may be asked about.
//
// The rules guard access. Keycloak reads "rag#", "rag#a,b" and "#query" as "any of these",
// strips control characters, and drops an over-long permission and then answers for any at all.
package names

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// MaxBytes is the length limit of a resource or a scope.
const MaxBytes = 255

// Invalid stands for a refused name in the audit trail and in metrics.
const Invalid = "_invalid"

// TokenOnly stands there for a check that needs a valid token and no permission.
var TokenOnly = Pair{Resource: "_token", Scope: "verify"}

// NoScope stands in for the scope when a resource without scopes is asked. Check refuses it, so no
// file or request can spell it. RecordedNoScope stands for it in the audit trail and in metrics.
const (
	NoScope         = "#none"
	RecordedNoScope = "_none"
)

// Rules is one of the two sets of rules.
type Rules int

// Contract takes the names that CAIPE's helpers accept. Keycloak takes every name that Keycloak
// cannot read as a question about several resources or scopes.
const (
	Contract Rules = iota
	Keycloak
)

// RulesOf returns the rules that a value of RBAC_NAME_RULES selects. If it is empty, another engine
// than Keycloak gets the wider rules.
func RulesOf[S ~string](setting S, otherEngine bool) Rules {
	if setting == "keycloak" || (setting == "" && otherEngine) {
		return Keycloak
	}
	return Contract
}

// Check says what is wrong with a pair. No error repeats a name: it could be a misplaced token.
func (r Rules) Check(resource, scope string) error {
	if isContractResource(resource) && isContractScope(scope) {
		return nil
	}
	if err := r.CheckResource(resource); err != nil {
		return err
	}
	return r.CheckScope(scope)
}

// CheckAsked is Check for a pair whose scope may be NoScope.
func (r Rules) CheckAsked(resource, scope string) error {
	if scope == NoScope {
		return r.CheckResource(resource)
	}
	return r.Check(resource, scope)
}

// CheckResource says what is wrong with a resource name.
func (r Rules) CheckResource(name string) error {
	if isContractResource(name) {
		return nil
	}
	if err := checkWide(name); err != nil {
		return fmt.Errorf("the resource name %w", err)
	}
	if kind, _, found := strings.Cut(name, ":"); found && isTypeQuery(kind) {
		return fmt.Errorf("the resource name starts with %q, which Keycloak reads as every resource of a type", kind+":")
	}
	return r.onlyWide("resource name", "^[a-z0-9_]+(:[A-Za-z0-9_-]+)?$")
}

// CheckScope says what is wrong with a scope name.
func (r Rules) CheckScope(name string) error {
	if isContractScope(name) {
		return nil
	}
	if err := checkWide(name); err != nil {
		return fmt.Errorf("the scope %w", err)
	}
	if strings.Contains(name, ",") {
		return errors.New(`the scope holds a comma, which Keycloak reads as "any of these"`)
	}
	return r.onlyWide("scope", "^[a-z_]+$")
}

func (r Rules) onlyWide(what, pattern string) error {
	if r == Keycloak {
		return nil
	}
	return fmt.Errorf("the %s does not match %s; set %s=keycloak to ask about it", what, pattern, settings.NameRules)
}

func checkWide(name string) error {
	switch {
	case name == "":
		return errors.New("is empty")
	case len(name) > MaxBytes:
		return fmt.Errorf("has %d bytes, and the limit is %d", len(name), MaxBytes)
	case !utf8.ValidString(name):
		return errors.New("is not UTF-8")
	case strings.Contains(name, "#"):
		return errors.New("holds a #")
	case strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("holds a control character")
	case strings.TrimSpace(name) != name:
		return errors.New("starts or ends with white space")
	}
	return nil
}

func isTypeQuery(kind string) bool {
	switch kind {
	case "resource-type", "resource-type-any", "resource-type-owner", "resource-type-instance":
		return true
	}
	return false
}

// The contract's two patterns are matched by table, because this runs on every cache hit.
const (
	scopeByte = 1 << iota
	kindByte
	idByte
)

var classes = func() (table [256]uint8) {
	for c := range table {
		switch {
		case 'a' <= c && c <= 'z', c == '_':
			table[c] = scopeByte | kindByte | idByte
		case '0' <= c && c <= '9':
			table[c] = kindByte | idByte
		case 'A' <= c && c <= 'Z', c == '-':
			table[c] = idByte
		}
	}
	return table
}()

func isContractResource(name string) bool {
	if len(name) > MaxBytes {
		return false
	}
	if consistsOf(name, kindByte) {
		return true
	}
	kind, id, _ := strings.Cut(name, ":")
	return consistsOf(kind, kindByte) && consistsOf(id, idByte)
}

func isContractScope(name string) bool { return len(name) <= MaxBytes && consistsOf(name, scopeByte) }

func consistsOf(s string, class uint8) bool {
	for i := range len(s) {
		class &= classes[s[i]]
	}
	return class != 0 && s != ""
}
