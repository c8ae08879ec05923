package keycloak

import (
	"context"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
)

// Keycloak fails a request for its first resource if that is unknown, and for any resource whose scopes
// all are. So each unknown name would cost a request. Sifting finds many at once. It only ever denies:
// the pairs that it leaves are asked in the usual way.
const (
	missesBeforeSifting = 2 // failed requests; a list with a stray name or two is cheaper to ask again
	leastToSift         = 8 // pairs
)

// noResource is a name that no realm is likely to have. If one does, sifting only runs its policies.
const noResource = "umaauthz_no_such_resource"

// sift looks for the kind of unknown name that has failed requests.
func (b *batch) sift(ctx context.Context, open []names.Pair, unknown Verdict) error {
	// Resources are sifted scope by scope, so a crowd of scopes is thinned out first.
	if unknown == UnknownScope || len(scopesOf(open)) >= leastToSift {
		if err := b.siftScopes(ctx, open); err != nil || unknown == UnknownScope {
			return err
		}
	}
	return b.siftResources(ctx, b.undecided(slices.Clone(open)))
}

// siftScopes decides the pairs whose scope the realm lacks.
func (b *batch) siftScopes(ctx context.Context, open []names.Pair) error {
	var probes []names.Pair
	for _, scope := range scopesOf(open) {
		probes = append(probes, names.Pair{Resource: noResource, Scope: scope})
	}
	// Keycloak says invalid_scope only if it knows none of a field's scopes, so halving finds the known ones.
	for groups := [][]names.Pair{probes}; len(groups) > 0; groups = groups[1:] {
		fields, count := pack(groups[0], maxPermissionBytes)
		asked, rest := groups[0][:count], groups[0][count:]
		if len(rest) > 0 {
			groups = append(groups, rest)
		}
		list, err := b.grants(ctx, fields...)
		switch {
		case err != nil:
			return err
		case list.verdict == UnknownScope:
			setAside(open, list.verdict, list.description, b.verdicts)
		case list.verdict < Denied:
			return nil // The usual request will get the same refusal.
		case count > 1:
			groups = append(groups, asked[:count/2], asked[count/2:])
		}
	}
	return nil
}

// siftResources denies the pairs of whose resource the token holds nothing, unknown ones among them.
func (b *batch) siftResources(ctx context.Context, open []names.Pair) error {
	for _, scope := range scopesOf(open) {
		pairs := slices.DeleteFunc(slices.Clone(open), func(p names.Pair) bool { return p.Scope != scope })
		if len(pairs) <= 2 {
			continue // Sifting takes two requests itself.
		}
		held, err := b.heldAmong(ctx, scope, pairs)
		if err != nil {
			return err
		}
		for _, pair := range pairs {
			if held != nil && !held[pair.Resource] {
				b.verdicts[pair] = Denied
			}
		}
	}
	return nil
}

// heldAmong returns names and ids that include every resource on which the token may hold the scope,
// or nil if Keycloak does not tell. They may be other owners' resources, so they prove no allow.
func (b *batch) heldAmong(ctx context.Context, scope string, pairs []names.Pair) (map[string]bool, error) {
	// A scope alone stands for every resource that has it. It is never unknown as a resource, so it can
	// lead a request, after which Keycloak skips unknown names. It goes alone first, since a share named
	// after it would hide what a policy grants. The names then add shared and inherited scopes.
	held, lead := map[string]bool{}, "#"+scope
	var fields []string
	for {
		list, err := b.grants(ctx, append([]string{lead}, fields...)...)
		if err != nil || (list.verdict != Allowed && list.verdict != Denied) {
			return nil, err
		}
		for _, grant := range list.grants {
			held[grant.ID], held[grant.Name] = true, true
			if looksLikeID(grant.ID) && names.Keycloak.CheckResource(grant.ID) == nil && slices.Contains(grant.Scopes, scope) {
				lead = grant.ID + "#" + scope // One resource leads as well, and is less work.
			}
		}
		if len(pairs) == 0 {
			return held, nil
		}
		var count int
		fields, count = pack(pairs, maxPermissionBytes-len(lead))
		pairs = pairs[count:]
	}
}

func scopesOf(pairs []names.Pair) []string {
	scopes := make([]string, len(pairs))
	for i, pair := range pairs {
		scopes[i] = pair.Scope
	}
	slices.Sort(scopes)
	return slices.Compact(scopes)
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
