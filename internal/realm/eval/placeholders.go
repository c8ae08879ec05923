package eval

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// Package export leaves a ${NAME} in the realm if it has no value for it. Such a placeholder
// that affects only one policy or claim makes that one Unknown. A placeholder in a name is an
// error, because it could turn out to be any other name.

var placeholder = lazy.Regexp(`\$\{[A-Za-z_][\w.-]*[:}]`)

// placeholderIn returns the first placeholder, without its default, which may be a secret.
func placeholderIn(texts ...string) string {
	for _, text := range texts {
		if !strings.Contains(text, "${") {
			continue
		}
		for _, found := range placeholder().FindAllString(text, -1) {
			if found != "${client_id}" { // role mappers fill in this one themselves
				return found[:len(found)-1] + "}"
			}
		}
	}
	return ""
}

func unfilledText(who, found string) string {
	return fmt.Sprintf("%s holds the placeholder %s, which has no value: %s", who, Quote(found), export.UnfilledAdvice(strings.Trim(found, "${}")))
}

func placeholderInConfig(config export.Config) string {
	return placeholderIn(slices.Sorted(maps.Values(config))...)
}

func (c *compiler) refuseUnfilled(p *Policy, who string, texts ...string) {
	if found := placeholderIn(texts...); found != "" && !c.File.Literal {
		c.fault(p, Problem{Kind: BadValue, Text: unfilledText(who, found)})
	}
}

func (c *compiler) refuseUnfilledNames() {
	var roles []string
	for role := range c.Roles {
		if role != c.DefaultRole { // it is named after the realm
			roles = append(roles, role.Name)
		}
	}
	slices.Sort(roles)
	c.refuseUnfilled(nil, "a role's name", roles...)
	for _, group := range c.Groups {
		c.refuseUnfilled(nil, "a group's name", group.Name)
	}
	settings := cmp.Or(c.Server.AuthorizationSettings, &export.Settings{})
	for _, r := range settings.Resources {
		c.refuseUnfilled(nil, "a resource's name or type", r.Name, r.Type)
		for _, scope := range r.Scopes {
			c.refuseUnfilled(nil, "a scope of resource "+Quote(r.Name), scope.Name)
		}
	}
}

// hasUnfilledRule reports whether a policy's config holds a placeholder, and if so sets its Doubt.
// In a permission's resource type, a placeholder is an error, since what it covers must be known.
func (c *compiler) hasUnfilledRule(p *Policy) bool {
	if p.IsPermission() {
		c.refuseUnfilled(p, p.Describe(), p.Config[export.ResourceTypeKey])
		return false
	}
	found := placeholderInConfig(p.Config)
	if found == "" || c.File.Literal || p.Type == TypeScript { // in a script, ${...} is JavaScript's own syntax
		return false
	}
	p.Doubt = unfilledText(p.Describe(), found)
	return true
}

// CheckFilled returns an error if a placeholder stands where it bears on a decision. The settings
// must have no ids. On a server, the placeholder would be plain text that matches nobody, so a
// NEGATIVE policy would pass for everybody.
func CheckFilled(settings *export.Settings) error {
	var errs []error
	check := func(who string, texts ...string) {
		if found := placeholderIn(texts...); found != "" {
			errs = append(errs, errors.New(unfilledText(who, found)))
		}
	}
	for _, scope := range settings.Scopes {
		check("a scope's name", scope.Name)
	}
	for _, r := range settings.Resources {
		check("a resource's name or type", r.Name, r.Type)
	}
	for _, p := range settings.Policies {
		if p.Type != TypeScript {
			check("policy "+Quote(p.Name), placeholderInConfig(p.Config))
		}
	}
	return errors.Join(errs...)
}

// checkFilledIn returns an error if a setting that selects the client's mappers holds a
// placeholder.
func (m *Model) checkFilledIn(client *export.Client, scopes []string) error {
	texts := append([]string{client.Attributes[export.LightweightTokens]}, scopes...)
	for _, name := range scopes {
		if scope := m.clientScopes[name]; scope != nil {
			texts = append(texts, scope.Protocol, scope.Attributes[includeInScope])
		}
	}
	if found := placeholderIn(texts...); found != "" {
		return errors.New(unfilledText("a client scope or an attribute of client "+Quote(client.ClientID), found))
	}
	return nil
}

// unfilledMapper is the type of a mapper that cannot be run, and the key of the cause in its config.
const unfilledMapper = "unfilled"

func doubtIfUnfilled(mapper export.Mapper) export.Mapper {
	found := cmp.Or(placeholderInConfig(mapper.Config), placeholderIn(mapper.Type))
	if found == "" {
		return mapper
	}
	config := export.Config{unfilledMapper: unfilledText("mapper "+Quote(mapper.Name), found)}
	if claim := cmp.Or(mapper.Config[claimName], fixedClaim(mapper.Type)); !strings.Contains(claim, "${") {
		config[claimName] = claim
	}
	return export.Mapper{Name: mapper.Name, Type: unfilledMapper, Config: config}
}
