package export

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// Vars are the values of a file's placeholders, by name. They are the only source besides a
// placeholder's own default: this package never reads the environment, because the file may come
// from a stranger's pull request.
//
// A placeholder with neither a value nor a default stays, as in Keycloak, which writes its message
// keys the same way: ${role_admin}. Package eval doubts whatever depends on one.
type Vars map[string]string

const (
	varName = `[A-Za-z_][\w.-]*`
	// A default may hold one more pair of brackets, as in ${A:${B:c}}.
	inBraces      = `(?:[^{}]|\{[^{}]*\})*`
	inParentheses = `(?:[^()]|\([^()]*\))*`
	// lookups are the sources, besides the environment, from which keycloak-config-cli takes text.
	lookups = `base64Decoder|base64Encoder|const|date|dns|file|java|localhost|properties|resourceBundle|script|sys|url|urlDecoder|urlEncoder|xml`
	// lookupPrefix starts the name of a placeholder that stands for one of those.
	lookupPrefix = "lookup."

	// Each form has a group for the name, and most have one more for the default.
	placeholderForms = `\$\{env:(` + varName + `)(?::-(` + inBraces + `))?\}` + // keycloak-config-cli before 5.0
		`|\$\{(` + varName + `)(?::(` + inBraces + `))?\}` +
		`|\$\(env:(` + varName + `)(?::-(` + inParentheses + `))?\)` +
		`|\$\(([A-Z_][A-Z0-9_]*)(?::-(` + inParentheses + `))?\)` +
		`|\$\((` + lookups + `):` + inParentheses + `\)`
	lookupGroup = 9
)

var (
	placeholder = lazy.Regexp(placeholderForms)
	// In a rules file, a doubled dollar sign keeps the text as it is.
	placeholderOrEscape = lazy.Regexp(`\$\$[{(]|` + placeholderForms)
	leadingPlaceholder  = lazy.Regexp(`^(?:` + placeholderForms + `)`)
	wholeVarName        = lazy.Regexp(`^` + varName + `$`)
	secretName          = lazy.Regexp(`(?i)secret|passw|passphrase|credential|(token|key|pass|pwd|pw)s?$`)
)

// IsVarName reports whether a placeholder can have this name.
func IsVarName(name string) bool { return wholeVarName().MatchString(name) }

// escapePlaceholders returns text as a rules file must hold it, so that reading fills nothing in.
var escapePlaceholders = strings.NewReplacer("${", "$${", "$(", "$$(").Replace

// UnfilledAdvice says what to do about a placeholder that was left in a realm.
func UnfilledAdvice(name string) string {
	switch {
	case strings.HasPrefix(name, lookupPrefix):
		return "only keycloak-config-cli runs such a lookup, so write the text itself or $(env:NAME)"
	case secretName().MatchString(name):
		return "rename it, because a name that suggests a secret is filled only into passwords and client secrets"
	}
	return fmt.Sprintf("give it one with --var %s=VALUE, or with Vars in Go", name)
}

// withoutSecrets keeps the values that may be secrets out of a Realm, whose names are printed.
// Otherwise a file could have a password printed by using it as the name of a role. Their
// placeholders stay, even those with a default, which is not the value that was meant.
func (v Vars) withoutSecrets() Vars {
	public := make(Vars, len(v))
	for name, value := range v {
		if secretName().MatchString(name) {
			value = unfilledText(name)
		}
		public[name] = value
	}
	return public
}

// fillText fills the placeholders of one text. A value is never searched for further placeholders.
// One that stays unfilled is written as ${NAME}, whatever its form was.
func (f *filler) fillText(text string) string {
	var out strings.Builder
	for f.room >= 0 {
		at := f.pattern.FindStringSubmatchIndex(text)
		if at == nil {
			break
		}
		out.WriteString(text[:at[0]])
		out.WriteString(f.valueOf(text, at))
		text = text[at[1]:]
	}
	return out.String() + text
}

// valueOf takes a match of f.pattern in text.
func (f *filler) valueOf(text string, at []int) string {
	group := func(n int) (string, bool) {
		return text[max(at[2*n], 0):max(at[2*n+1], 0)], at[2*n] >= 0
	}
	if source, ok := group(lookupGroup); ok {
		return f.leave(lookupPrefix + source)
	}
	var name, otherwise string
	var hasDefault bool
	for n := 1; n < lookupGroup && name == ""; n += 2 {
		name, _ = group(n)
		otherwise, hasDefault = group(n + 1)
	}
	value, given := f.vars[name]
	switch {
	case name == "": // an escape
		return text[at[0]+1 : at[1]]
	case given && value == unfilledText(name): // see withoutSecrets
	case given:
		f.room -= len(value)
		return value
	case hasDefault:
		return f.fillText(otherwise)
	}
	return f.leave(name)
}

func (f *filler) leave(name string) string {
	f.unfilled = cmp.Or(f.unfilled, name)
	return unfilledText(name)
}

func unfilledText(name string) string { return "${" + name + "}" }

// fillStrictly is for a rules file. That has no message keys, and can escape a placeholder, so one
// without a value is a mistake.
func (f *filler) fillStrictly(text string) (string, error) {
	if !strings.Contains(text, "$") {
		return text, nil
	}
	switch text = f.fillText(text); {
	case f.room < 0:
		return "", errOverfilled
	case f.unfilled != "":
		return "", fmt.Errorf("the placeholder %s has no value: %s; or double its $ to keep it as text", unfilledText(f.unfilled), UnfilledAdvice(f.unfilled))
	}
	return text, nil
}
