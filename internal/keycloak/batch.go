package keycloak

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

// Keycloak drops every permission field once they pass 4,000 characters together, and then answers
// for all resources. Counting bytes is safe, because a character takes at least one.
const maxPermissionBytes = 3900

// DecideAll decides many pairs in few requests. It reads the granted scopes, because decision mode
// with several permissions means "any". A pair that is missing from the result is to be asked singly.
// An error comes with the verdicts so far.
func (c *Client) DecideAll(ctx context.Context, who Caller, pairs []names.Pair) (map[names.Pair]Verdict, error) {
	// Of two fields for one resource Keycloak reads only the first, so ids and names go apart.
	var ids, named []names.Pair
	for _, pair := range pairs {
		if looksLikeID(pair.Resource) {
			ids = append(ids, pair)
		} else {
			named = append(named, pair)
		}
	}
	b := c.newBatch(who)
	err := b.ask(ctx, named)
	if err == nil {
		err = b.ask(ctx, ids)
	}
	if err == nil {
		err = b.askAgainByID(ctx)
	}
	if err != nil && b.answered && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = ErrBatchTooLong
	} else if err != nil && len(b.doubts) > 0 {
		err = errors.New(err.Error()) // No outage, for the reason that askAgainByID gives.
	}
	return b.verdicts, err
}

// ErrBatchTooLong is no outage: a caller who can make a list slow must not open the fallback with it.
var ErrBatchTooLong = errors.New("Keycloak answered only a part of the batch in time; ask for fewer pairs, or raise " + settings.Timeout)

// A batch is what is known so far of one token's pairs.
type batch struct {
	client  *Client
	who     Caller
	idsOnly bool // a grant answers a pair by its id, and never by its name

	verdicts map[names.Pair]Verdict
	doubts   []doubt
	answered bool // Keycloak has replied to some request
}

func (c *Client) newBatch(who Caller) *batch {
	return &batch{client: c, who: who, verdicts: map[names.Pair]Verdict{}}
}

// grants sends one request. One policy that throws fails it with a 500. Taken as an outage, that would
// open the fallback for pairs that Keycloak denies, so it gives a list that decides nothing.
func (b *batch) grants(ctx context.Context, fields ...string) (grantList, error) {
	list, err := b.client.grants(ctx, b.who, fields...)
	if err != nil && list.status == http.StatusInternalServerError {
		list.threw, err = true, nil
	}
	b.answered = b.answered || (err == nil && !list.threw)
	return list, err
}

// ask sends requests until each pair has a verdict, is in doubt, or is left to be asked singly.
func (b *batch) ask(ctx context.Context, open []names.Pair) error {
	misses := map[Verdict]int{}
	for len(open) > 0 {
		fields, count := pack(open, maxPermissionBytes)
		asked := open[:count]
		list, err := b.grants(ctx, fields...)
		switch {
		case err != nil:
			return err
		case list.threw:
		case list.verdict == Allowed:
			b.read(asked, list.grants)
		case list.verdict != UnknownResource && list.verdict != UnknownScope:
			for _, pair := range asked {
				b.verdicts[pair] = list.verdict
			}
		case setAside(asked, list.verdict, list.description, b.verdicts):
			// One unknown name fails the whole request, so the rest are asked again without it.
			open = b.undecided(open)
			if misses[list.verdict]++; misses[list.verdict] == missesBeforeSifting && len(open) >= leastToSift {
				if err := b.sift(ctx, open, list.verdict); err != nil {
					return err
				}
				open = b.undecided(open)
			}
			slices.Reverse(open) // Unknown names tend to stand together.
			continue
		}
		open = open[count:]
	}
	return nil
}

func (b *batch) undecided(pairs []names.Pair) []names.Pair {
	return slices.DeleteFunc(pairs, func(p names.Pair) bool { _, decided := b.verdicts[p]; return decided })
}

// looksLikeID knows the UUIDs that Keycloak gives to resources.
func looksLikeID(name string) bool {
	return len(name) == 36 && name[8] == '-' && name[13] == '-' && name[18] == '-' && name[23] == '-'
}

// pack makes one "resource#a,b" field for each resource, from as many of the first pairs as fit.
func pack(pairs []names.Pair, maxBytes int) (fields []string, count int) {
	fieldOf, size := map[string]int{}, 0
	for _, pair := range pairs {
		at, seen := fieldOf[pair.Resource]
		text := "," + pair.Scope
		if !seen {
			text = pair.Resource + "#" + pair.Scope
		}
		if size += len(text); size > maxBytes && count > 0 {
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
