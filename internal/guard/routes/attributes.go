package routes

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// An attribute is one that a row gives its checks.
type attribute struct {
	name  string
	value Template
}

// parseAttributes also returns a text that is equal for rows that fill in the same attributes, whatever
// they call their placeholders.
func parseAttributes(written map[string]string, p *pattern) (list []attribute, positional string, err error) {
	for _, name := range slices.Sorted(maps.Keys(written)) {
		what := fmt.Sprintf("the attribute %.60q", name)
		value, err := ParseTemplate(written[name])
		switch {
		case name == "" || strings.ContainsAny(name, "{}"):
			return nil, "", errors.New("an attribute's name cannot be empty or have placeholders")
		case written[name] == "":
			return nil, "", errors.New(what + " is empty")
		case err != nil:
			return nil, "", errors.New(what + " is ill-formed; write a placeholder as {name}")
		}
		text, err := p.positional(what, value)
		if err != nil {
			return nil, "", err
		}
		list, positional = append(list, attribute{name, value}), positional+fmt.Sprintf("%q%q", name, text)
	}
	return list, positional, nil
}

// fillAttributes returns a new map, whose values are all strings.
func (e *entry) fillAttributes(path string) (filled map[string]any, err error) {
	filled = make(map[string]any, len(e.attributes))
	for _, a := range e.attributes {
		if filled[a.name], err = a.value.fillText(func(name string) string { return e.value(path, name) }); err != nil {
			return nil, err
		}
	}
	return filled, nil
}

// engineAttribute returns the first of a row's attributes that only an engine can act on, or "". The
// Authorizer itself enforces the tenant.
func (r *Row) engineAttribute() string {
	for _, name := range slices.Sorted(maps.Keys(r.Attributes)) {
		if name != umaauthz.AttributeTenant {
			return name
		}
	}
	return ""
}

func (r *Row) checkUnpushed() error { return unpushed(r.engineAttribute()) }

// CheckUnpushed refuses a request whose rows have filled an attribute that only a policy could read.
func (m *Match) CheckUnpushed() error {
	for ; m != nil; m = m.Hidden {
		for name := range m.Attributes {
			if name != umaauthz.AttributeTenant {
				return unpushed(name)
			}
		}
	}
	return nil
}

func unpushed(name string) error {
	if name != "" {
		return fmt.Errorf("the policies would decide without the attribute %.60q; set %s=true, or remove it", name, settings.PushAttributes)
	}
	return nil
}
