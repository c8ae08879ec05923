package umaauthz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// ErrInvalidToken is in the error of Permissions where a check would give ReasonInvalidToken.
var ErrInvalidToken = errors.New("invalid token")

// A Listing is what a caller may do.
type Listing struct {
	// Pairs are sorted, by resource and then scope.
	Pairs []Pair
	// Uncheckable are granted too, but a check of them is refused: the name rules do not take
	// them, or the resource has no scopes.
	Uncheckable []Pair
	// Truncated says that the backend cut the list short.
	Truncated bool
}

// Permissions lists what the backend grants to the request's caller, narrowed as a check would be.
// The request's own pair is ignored.
//
// It is for menus and debugging, and no substitute for a check: it is neither cached nor audited,
// and knows nothing of bootstrap admins or the fallback. Its error may wrap ErrInvalidToken,
// ErrOutage, or errors.ErrUnsupported for a backend that is no Lister.
func (a *Authorizer) Permissions(ctx context.Context, req Request) (Listing, error) {
	if !a.made() || !a.life.enter() {
		return Listing{}, errors.New(closedDetail)
	}
	defer a.life.leave()
	if ctx == nil {
		ctx = context.Background()
	}
	listing, err := a.list(ctx, &check{Request: req, start: time.Now()})
	if err != nil {
		return Listing{}, redacted{safeDetail(err.Error(), req.Token), err}
	}
	return listing, nil
}

func (a *Authorizer) list(ctx context.Context, c *check) (Listing, error) {
	if engine := a.realms.main.engine; !isLister(engine.backend) {
		return Listing{}, fmt.Errorf("the %s backend cannot list permissions: %w", engine.info.Name, errors.ErrUnsupported)
	}
	c.Resource, c.Scope = "", ""
	err := a.identify(c)
	if err == nil {
		err = a.place(c)
	}
	if err != nil {
		return Listing{}, fmt.Errorf("%w: %w", ErrInvalidToken, err)
	}
	if err := c.digestAttributes(); err != nil {
		return Listing{}, err
	}
	var refusal Decision
	if !a.admit(ctx, c, &refusal) {
		switch refusal.Reason {
		case ReasonInvalidToken:
			return Listing{}, fmt.Errorf("%w: %s", ErrInvalidToken, refusal.Detail)
		case ReasonNoCapability: // In another tenant the caller may do nothing.
			return Listing{}, nil
		}
		return Listing{}, errors.New(refusal.Detail)
	}
	bounded, cancel := a.life.bound(ctx, c.start.Add(a.timeout))
	defer cancel()
	q, engine := a.questionOf(c), c.realm.engine
	granted, truncated, err := engine.list(bounded, engine.backend.(Lister), q.queryFor(engine))
	if err != nil {
		return Listing{}, cmp.Or(ctx.Err(), err)
	}

	granted = slices.Clone(granted)
	slices.SortFunc(granted, func(x, y Pair) int { return cmp.Or(cmp.Compare(x.Resource, y.Resource), cmp.Compare(x.Scope, y.Scope)) })
	listing := Listing{Truncated: truncated}
	for _, pair := range slices.Compact(granted) {
		switch {
		case !c.APIKey.covers(pair.Resource, pair.Scope):
		case a.names.Check(pair.Resource, pair.Scope) != nil:
			listing.Uncheckable = append(listing.Uncheckable, pair)
		default:
			listing.Pairs = append(listing.Pairs, pair)
		}
	}
	return listing, nil
}

func isLister(backend Backend) bool {
	_, lists := backend.(Lister)
	return lists
}

// A redacted error answers errors.Is as its cause does, but does not hand out the cause's text.
type redacted struct {
	text  string
	cause error
}

func (r redacted) Error() string        { return r.text }
func (r redacted) Is(target error) bool { return errors.Is(r.cause, target) }
