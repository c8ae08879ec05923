package eval

import (
	"cmp"
	"fmt"
	"strings"
)

// Quote puts a name in backquotes, which is how every message about a realm shows one.
func Quote(name string) string { return "`" + name + "`" }

// QuoteFirst lists up to limit items for a sentence, and says how many more there are.
// An empty list is "none".
func QuoteFirst[T any](items []T, limit int) string {
	var texts []string
	for _, item := range items[:min(len(items), limit)] {
		texts = append(texts, Quote(fmt.Sprint(item)))
	}
	text := cmp.Or(strings.Join(texts, ", "), "none")
	if more := len(items) - limit; more > 0 {
		text += fmt.Sprintf(" and %d more", more)
	}
	return text
}

func quoteAll(names []string) string { return QuoteFirst(names, 8) }

// Describe returns "policy `name`" or "permission `name`". For a nil Policy it returns
// "the resource server".
func (p *Policy) Describe() string {
	switch {
	case p == nil:
		return "the resource server"
	case p.UserManaged:
		return "user-managed permission " + Quote(p.Name)
	case p.IsPermission():
		return "permission " + Quote(p.Name)
	}
	return "policy " + Quote(p.Name)
}

// WantedGroups lists the groups that a group policy accepts, for use in a sentence.
func (p *Policy) WantedGroups() string {
	var wanted []string
	for _, rule := range p.Groups {
		text := Quote(rule.Group.Path)
		if rule.ExtendChildren {
			text += " with its subgroups"
		}
		wanted = append(wanted, text)
	}
	return cmp.Or(strings.Join(wanted, " or "), "no group that exists")
}
