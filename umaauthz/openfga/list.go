package openfga

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/umaauthz"
)

const listsAtOnce = 8

// A listing is one list-objects request, and what came of it.
type listing struct {
	ModelID  string `json:"authorization_model_id"`
	Type     string `json:"type"`
	Relation string `json:"relation"`
	User     string `json:"user"`
	facts

	objects []string
	cut     bool
}

// Permissions implements umaauthz.Lister, with one request for each relation of the model.
// truncated says that pairs may be missing.
func (b *Backend) Permissions(ctx context.Context, q umaauthz.Query) (granted []umaauthz.Pair, truncated bool, err error) {
	if b.cfg.Object != nil {
		return nil, false, fmt.Errorf("the openfga backend cannot list permissions under a mapping of your own: %w", errors.ErrUnsupported)
	}
	lists, err := b.listingsOf(ctx, q)
	if err != nil {
		return nil, false, err
	}
	if err := each(ctx, lists, b.listObjects); err != nil {
		return nil, false, err
	}
	if err := each(ctx, longest(lists), b.recount); err != nil {
		return nil, false, err
	}
	for _, l := range lists {
		truncated = truncated || l.cut
		for _, object := range l.objects {
			granted = append(granted, pairOf(object, l.Relation))
		}
	}
	return granted, truncated, nil
}

type model struct {
	ID    string
	Types []struct {
		Type      string
		Relations map[string]struct{}
	} `json:"type_definitions"`
}

// listingsOf returns one request for each relation. They all name the same model, so that a model
// written in the meantime cannot change the answer halfway.
func (b *Backend) listingsOf(ctx context.Context, q umaauthz.Query) (lists []*listing, err error) {
	user, f, err := b.callerOf(q)
	if err != nil {
		return nil, err
	}
	m, err := b.readModel(ctx)
	if err != nil {
		return nil, err
	}
	for _, kind := range m.Types {
		for relation := range kind.Relations {
			lists = append(lists, &listing{ModelID: m.ID, Type: kind.Type, Relation: relation, User: user, facts: f})
		}
	}
	return lists, nil
}

func (b *Backend) readModel(ctx context.Context) (model, error) {
	var reply struct {
		One    model   `json:"authorization_model"`
		Newest []model `json:"authorization_models"`
	}
	path := "/authorization-models?page_size=1"
	if b.cfg.ModelID != "" {
		path = "/authorization-models/" + b.cfg.ModelID
	}
	switch err := b.callStore(ctx, path, nil, &reply); {
	case err != nil:
		return model{}, err
	case len(reply.Newest) > 0:
		return reply.Newest[0], nil
	case reply.One.ID != "":
		return reply.One, nil
	}
	b.named.Store(nil) // A store that no longer exists gives the same reply, so look its name up again.
	return model{}, errors.New("the OpenFGA store has no model; write one, or check which store is set")
}

func each(ctx context.Context, lists []*listing, do func(context.Context, *listing) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(listsAtOnce)
	for _, l := range lists {
		group.Go(func() error {
			err := do(ctx, l)
			if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
				l.cut = true // This is not an outage: the server did send the model, and the list is only long.
				return nil
			}
			return err
		})
	}
	return group.Wait()
}

func (b *Backend) listObjects(ctx context.Context, l *listing) error {
	var reply struct{ Objects []string }
	start := time.Now()
	err := b.callStore(ctx, "/list-objects", l, &reply)
	switch {
	case undecidable(err):
		l.cut = true
	case err != nil:
		return err
	case reply.Objects == nil:
		return errNotOpenFGA
	default:
		l.objects, l.cut = reply.Objects, b.looksCut(len(reply.Objects), start)
	}
	return nil
}

// undecidable reports whether err concerns only one relation. The other relations can still be listed
// then.
func undecidable(err error) bool {
	var refused *refusal
	return errors.As(err, &refused) && (refused.code == "authorization_model_resolution_too_complex" ||
		strings.Contains(refused.message, "failed to evaluate relationship condition"))
}

// looksCut guesses from a list's length and duration whether the server cut it short, because the
// reply does not say.
func (b *Backend) looksCut(results int, start time.Time) bool {
	return results >= b.cfg.ListMaxResults || time.Since(start) >= b.cfg.ListDeadline
}

// longest returns the lists with the most objects. If the server's limit is lower than ListMaxResults,
// only these can have reached it.
func longest(lists []*listing) []*listing {
	most := 1
	for _, l := range lists {
		if l.cut {
			return nil // Nothing more to learn.
		}
		most = max(most, len(l.objects))
	}
	return slices.DeleteFunc(slices.Clone(lists), func(l *listing) bool { return len(l.objects) < most })
}

// recount finds out whether a list was cut short, by repeating it with the streaming call, which has
// no limit on results.
func (b *Backend) recount(ctx context.Context, l *listing) error {
	id, err := b.storeID(ctx)
	if err != nil {
		return err
	}
	lines, err := b.send(ctx, "/stores/"+id+"/streamed-list-objects", l)
	l.cut = bytes.Count(lines, []byte("\n")) > len(l.objects)
	var refused *refusal
	if l.cut || errors.As(err, &refused) { // A gateway may not offer the call.
		return nil
	}
	return err
}
