package keycloak

import (
	"context"
	"slices"
	"strings"
)

// A Pair is a resource and one of its scopes.
type Pair struct{ Resource, Scope string }

// Keycloak drops every permission field once they pass 4,000 characters together, and then answers
// for all resources. Bytes are never fewer than its characters.
const maxPermissionBytes = 3900

// DecideAll decides many pairs in few requests. It reads the granted scopes, because decision mode
// with several permissions means "any". A pair that is missing from the result is to be asked singly.
// An error comes with the verdicts so far.
func (c *Client) DecideAll(ctx context.Context, token, audience string, pairs []Pair) (map[Pair]Verdict, error) {
	verdicts := make(map[Pair]Verdict, len(pairs))
	for open := slices.Clone(pairs); len(open) > 0; {
		fields, count := pack(open)
		asked := open[:count]
		grants, verdict, description, err := c.grants(ctx, token, audience, fields...)
		if err != nil {
			return verdicts, err
		}
		switch verdict {
		case Allowed:
			readGrants(asked, grants, verdicts)
		case UnknownResource, UnknownScope:
			// One unknown name fails the whole request, so the rest are asked again without it.
			if setAside(asked, verdict, description, verdicts) {
				open = slices.DeleteFunc(open, func(p Pair) bool { _, decided := verdicts[p]; return decided })
				continue
			}
		default:
			for _, pair := range asked {
				verdicts[pair] = verdict
			}
		}
		open = open[count:]
	}
	return verdicts, nil
}

// pack makes one "resource#a,b" field for each resource, from as many of the first pairs as fit.
func pack(pairs []Pair) (fields []string, count int) {
	fieldOf, size := map[string]int{}, 0
	for _, pair := range pairs {
		at, seen := fieldOf[pair.Resource]
		text := "," + pair.Scope
		if !seen {
			text = pair.Resource + "#" + pair.Scope
		}
		if size += len(text); size > maxPermissionBytes && count > 0 {
			break
		}
		if seen {
			fields[at] += text
		} else {
			fieldOf[pair.Resource], fields = len(fields), append(fields, text)
		}
		count++
	}
	return fields, count
}

func readGrants(asked []Pair, grants []Grant, verdicts map[Pair]Verdict) {
	named, granted, aliased := map[string]bool{}, map[Pair]bool{}, map[string]bool{}
	for _, pair := range asked {
		named[pair.Resource] = true
	}
	for _, grant := range grants {
		for _, scope := range grant.Scopes {
			granted[Pair{grant.Name, scope}] = true
		}
		// Asked for by its id too, a resource is granted scopes that it does not have.
		if grant.ID != grant.Name && named[grant.ID] {
			aliased[grant.ID], aliased[grant.Name] = true, true
		}
	}
	for _, pair := range asked {
		switch {
		case aliased[pair.Resource]:
		case granted[pair]:
			verdicts[pair] = Allowed
		default:
			verdicts[pair] = Denied
		}
	}
}

// setAside gives the verdict to the pairs that Keycloak's words name, and reports whether there were any.
func setAside(asked []Pair, verdict Verdict, description string, verdicts map[Pair]Verdict) (found bool) {
	var unknownScopes []string
	if list, ok := strings.CutPrefix(description, "One of the given scopes ["); ok && verdict == UnknownScope {
		unknownScopes = strings.Split(strings.TrimSuffix(list, "] is invalid"), ", ")
	}
	for _, pair := range asked {
		if slices.Contains(unknownScopes, pair.Scope) || description == "Resource with id ["+pair.Resource+"] does not exist." {
			verdicts[pair], found = verdict, true
		}
	}
	return found
}
