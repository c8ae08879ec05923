package keycloak

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

// Keycloak drops every permission field once they pass 4,000 characters together, and then answers
// for all resources. Counting bytes is safe, because a character takes at least one.
const maxPermissionBytes = 3900

// DecideAll decides many pairs in few requests. It reads the granted scopes, because decision mode
// with several permissions means "any". A pair that is missing from the result is to be asked singly.
// An error comes with the verdicts so far.
func (c *Client) DecideAll(ctx context.Context, token, audience string, pairs []names.Pair) (map[names.Pair]Verdict, error) {
	// Of two fields for one resource Keycloak reads only the first, so ids and names go apart.
	var ids, named []names.Pair
	for _, pair := range pairs {
		if looksLikeID(pair.Resource) {
			ids = append(ids, pair)
		} else {
			named = append(named, pair)
		}
	}
	verdicts := make(map[names.Pair]Verdict, len(pairs))
	for _, open := range [][]names.Pair{named, ids} {
		for len(open) > 0 {
			var err error
			if open, err = c.decideSome(ctx, token, audience, open, verdicts); err == nil {
				continue
			}
			if len(verdicts) > 0 && errors.Is(ctx.Err(), context.DeadlineExceeded) {
				err = ErrBatchTooLong
			}
			return verdicts, err
		}
	}
	return verdicts, nil
}

// ErrBatchTooLong is no outage: a caller who can make a list slow must not open the fallback with it.
var ErrBatchTooLong = errors.New("Keycloak answered only a part of the batch in time; ask for fewer pairs, or raise " + settings.Timeout)

// decideSome sends one request, and returns the pairs that are left for the next.
func (c *Client) decideSome(ctx context.Context, token, audience string, open []names.Pair, verdicts map[names.Pair]Verdict) ([]names.Pair, error) {
	fields, count := pack(open)
	asked := open[:count]
	list, err := c.grants(ctx, token, audience, fields...)
	switch {
	case list.status == http.StatusInternalServerError && err != nil:
		// One policy that throws fails the whole request. Taken as an outage, that would
		// open the fallback for pairs that Keycloak denies.
	case err != nil:
		return nil, err
	case list.verdict == Allowed:
		readGrants(asked, list.grants, verdicts)
	case list.verdict == UnknownResource, list.verdict == UnknownScope:
		// One unknown name fails the whole request, so the rest are asked again without it.
		if setAside(asked, list.verdict, list.description, verdicts) {
			return slices.DeleteFunc(open, func(p names.Pair) bool { _, decided := verdicts[p]; return decided }), nil
		}
	default:
		for _, pair := range asked {
			verdicts[pair] = list.verdict
		}
	}
	return open[count:], nil
}

// looksLikeID knows the UUIDs that Keycloak gives to resources.
func looksLikeID(name string) bool {
	return len(name) == 36 && name[8] == '-' && name[13] == '-' && name[18] == '-' && name[23] == '-'
}

// pack makes one "resource#a,b" field for each resource, from as many of the first pairs as fit.
func pack(pairs []names.Pair) (fields []string, count int) {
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

func readGrants(asked []names.Pair, grants []Grant, verdicts map[names.Pair]Verdict) {
	named, granted, aliased := map[string]bool{}, map[names.Pair]bool{}, map[string]bool{}
	for _, pair := range asked {
		named[pair.Resource] = true
	}
	for _, grant := range grants {
		for _, scope := range grant.Scopes {
			granted[names.Pair{Resource: grant.Name, Scope: scope}], granted[names.Pair{Resource: grant.ID, Scope: scope}] = true, true
		}
		// If a resource was asked for by both id and name, its grant could answer either field.
		if grant.ID != grant.Name && named[grant.ID] && named[grant.Name] {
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
func setAside(asked []names.Pair, verdict Verdict, description string, verdicts map[names.Pair]Verdict) (found bool) {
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
