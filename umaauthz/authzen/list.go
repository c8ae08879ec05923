package authzen

import (
	"context"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	maxPages  = 100 // of one search
	maxListed = 100_000
)

type search struct {
	question
	Page struct {
		Token string `json:"token"`
	} `json:"page,omitzero"`
}

// Permissions implements umaauthz.Lister, with one resource search for each entry of Config.Search. Its error
// wraps errors.ErrUnsupported if that is empty, or if the server announces no such search.
func (b *Backend) Permissions(ctx context.Context, q umaauthz.Query) (granted []umaauthz.Pair, truncated bool, err error) {
	endpoint, err := b.searchEndpoint(ctx)
	switch {
	case err != nil:
		return nil, false, err
	case len(b.searches) == 0:
		return nil, false, cannotList(settings.AuthZENSearch + " is not set; name the types and actions to search for, such as doc#read,doc#write")
	}
	if flaw := callerFlaw(q); flaw != "" {
		return nil, false, errors.New(flaw)
	}
	for _, kind := range b.searches {
		s := search{question: question{subjectOf(q), entity{Type: kind.Resource, Properties: q.Attributes}, action{kind.Scope}}}
		for pages := 1; ; pages++ {
			found, next, err := b.readPage(ctx, endpoint, s)
			switch granted = append(granted, found...); {
			case err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded):
				return granted, true, nil // This is not an outage: the server did send its metadata.
			case err != nil:
				return nil, false, fmt.Errorf("searching for %s: %w", kind, err)
			case len(granted) > maxListed:
				return granted[:maxListed], true, nil
			}
			if s.Page.Token = next; next == "" || pages == maxPages {
				truncated = truncated || next != ""
				break
			}
		}
	}
	return granted, truncated, nil
}

func cannotList(why string) error {
	return fmt.Errorf("the authzen backend cannot list permissions (%w): %s", errors.ErrUnsupported, why)
}

func (b *Backend) readPage(ctx context.Context, endpoint string, s search) (found []umaauthz.Pair, next string, err error) {
	reply, err := b.call(ctx, endpoint, s)
	if err != nil {
		return nil, "", err
	}
	results, isList := reply["results"].([]any)
	page, _ := reply["page"].(map[string]any)
	next, isText := page["next_token"].(string)
	if !isList || !isText && page["next_token"] != nil {
		return nil, "", badReply("is not a page of results")
	}
	for _, result := range results {
		fields, _ := result.(map[string]any)
		id, _ := fields["id"].(string)
		if id == "" || fields["type"] != s.Resource.Type {
			return nil, "", badReply("has a result without an id, or of another type")
		}
		found = append(found, umaauthz.Pair{Resource: names.ResourceOf(s.Resource.Type, id), Scope: s.Action.Name})
	}
	return found, next, nil
}
