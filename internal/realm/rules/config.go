package rules

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// config returns a policy's canonical config. Of a built-in type's, only the keys that Keycloak
// reads are kept.
func (n *normalizer) config(p export.Policy) export.Config {
	out := export.Config{}
	copyIfSet := func(keys ...string) {
		for _, key := range keys {
			if p.Config[key] != "" {
				out[key] = p.Config[key]
			}
		}
	}
	flag := func(key string) { out[key] = strconv.FormatBool(strings.EqualFold(p.Config[key], "true")) }
	copyIfSet(export.ResourceTypeKey)
	switch p.Type {
	case eval.TypeResource, eval.TypeScope, eval.TypeAggregate:
	case eval.TypeRole:
		out["roles"] = n.requirements(p, "roles", &n.roles)
		flag("fetchRoles")
	case eval.TypeClientScope:
		out["clientScopes"] = n.requirements(p, "clientScopes", &n.clientScopes)
	case eval.TypeGroup:
		out["groups"] = n.groupList(p)
		copyIfSet("groupsClaim")
	case eval.TypeUser:
		out["users"] = n.nameList(p, "users", &n.users)
	case eval.TypeClient:
		out["clients"] = n.nameList(p, "clients", &n.clients)
	case eval.TypeRegex:
		copyIfSet("targetClaim")
		if pattern, ok := p.Config["pattern"]; ok { // an empty pattern matches an empty claim
			out["pattern"] = pattern
		}
		flag("targetContextAttributes")
	case eval.TypeTime:
		copyTimes(out, p.Config)
	default:
		maps.Copy(out, p.Config)
		for _, link := range []string{"resources", "scopes", "applyPolicies"} {
			delete(out, link)
		}
	}
	if len(out) == 0 {
		return nil
	}
	return out
}

func copyTimes(out, in export.Config) {
	for _, key := range []string{"nbf", "noa"} {
		if day := strings.TrimSpace(in[key]); len(day) == len(time.DateOnly) {
			out[key] = day + " 00:00:00"
		} else if in[key] != "" {
			out[key] = in[key]
		}
	}
	for _, key := range timeNumbers {
		if value, ok := in[key]; ok { // an empty value is not the same as none: it makes the policy throw
			out[key] = value
		}
	}
}

func (n *normalizer) nameList(p export.Policy, key string, known *index) string {
	names := []string{}
	for _, text := range list[string](n, p, key) {
		if name, keep := n.find(describe(p), known, text); keep {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return asJSON(slices.Compact(names))
}

// A requirement is an entry of a role or a client-scope policy.
type requirement struct {
	ID       string      `json:"id"`
	Required export.Bool `json:"required"`
}

func (n *normalizer) requirements(p export.Policy, key string, known *index) string {
	required := map[string]export.Bool{}
	for _, entry := range list[requirement](n, p, key) {
		if name, keep := n.find(describe(p), known, entry.ID); keep {
			required[name] = required[name] || entry.Required
		}
	}
	entries := []requirement{}
	for _, name := range slices.Sorted(maps.Keys(required)) {
		entries = append(entries, requirement{name, required[name]})
	}
	return asJSON(entries)
}

type groupEntry struct {
	ID             string      `json:"id,omitempty"`
	Path           string      `json:"path,omitempty"`
	ExtendChildren export.Bool `json:"extendChildren"`
}

func (n *normalizer) groupList(p export.Policy) string {
	extends := map[string]export.Bool{}
	for _, entry := range list[groupEntry](n, p, "groups") {
		text := cmp.Or(entry.Path, entry.ID)
		if _, known := n.groups.byID[entry.ID]; known {
			text = entry.ID // Keycloak ignores the path if there is an id
		}
		if name, keep := n.find(describe(p), &n.groups, text); keep {
			extends[name] = extends[name] || entry.ExtendChildren
		}
	}
	entries := []groupEntry{}
	for _, name := range slices.Sorted(maps.Keys(extends)) {
		if strings.HasPrefix(name, "/") {
			entries = append(entries, groupEntry{Path: name, ExtendChildren: extends[name]})
		} else {
			entries = append(entries, groupEntry{ID: name, ExtendChildren: extends[name]})
		}
	}
	return asJSON(entries)
}

func asJSON(list any) string {
	text, _ := json.Marshal(list) // it holds only texts and booleans
	return string(text)
}
