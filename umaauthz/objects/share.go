package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// Share lets the user with this id use one scope of an object, and no other.
func (s *Store) Share(ctx context.Context, name, scope, userID string) error {
	r, err := s.findScope(ctx, name, scope, userID)
	// One of the realm's own resources is a conflict, whatever its name.
	if err == nil || errors.Is(err, ErrNotFound) {
		err = cmp.Or(invalid(s.checkShareable(name)), err)
	}
	if err != nil {
		return err
	}
	changed, err := s.grant(ctx, r, scope, userID)
	s.log(ctx, "shared", changed, err, "resource", name, "scope", scope, "with", userID)
	return err
}

// Unshare ends what Share gave, and succeeds if the user did not have it. The owner's scopes cannot be
// taken away: that is ErrConflict.
//
// The Store's Authorizer drops the object's cached allows at once. So does any process with
// RBAC_SYNC, within a second. Other processes keep theirs for the cache's TTL.
func (s *Store) Unshare(ctx context.Context, name, scope, userID string) error {
	r, err := s.findScope(ctx, name, scope, userID)
	if err != nil {
		return err
	}
	if userID == r.ObjectOwner() {
		return fmt.Errorf("%w: that user owns %s, and keeps every scope until it is deleted", ErrConflict, name)
	}
	tickets, err := s.api.Tickets(ctx, protection.TicketSearch{ResourceID: r.ID, User: userID, Scope: scope, Max: 1})
	if err != nil {
		return err
	}
	if len(tickets) > 0 {
		if tickets[0].UserID != userID {
			return errUserName
		}
		err = retry(func() error { return s.api.Revoke(ctx, tickets[0].ID) })
		s.log(ctx, "unshared", err == nil, err, "resource", name, "scope", scope, "with", userID)
	}
	// The ticket may be gone although its deletion failed, or an earlier call may have got only that far.
	// So the news goes out in any case, even if the caller has stopped waiting.
	s.forget(r)
	return cmp.Or(err, s.signal(context.WithoutCancel(ctx), r))
}

var errUserName = invalid(errors.New("that is a user's name; give the id, which is the sub of their token"))

// findScope checks the arguments of Share and Unshare, and returns the object.
func (s *Store) findScope(ctx context.Context, name, scope, userID string) (*protection.Resource, error) {
	if err := cmp.Or(s.rules.Check(name, scope), checkText("the user's id", userID)); err != nil {
		return nil, invalid(err)
	}
	r, err := s.findToChange(ctx, name)
	if err == nil && !slices.Contains(r.ScopeNames(), scope) {
		return nil, invalid(fmt.Errorf("%s has no scope %q; it has %q", name, scope, r.ScopeNames()))
	}
	return r, err
}

// grant reports whether the user lacked the scope before.
func (s *Store) grant(ctx context.Context, r *protection.Resource, scope, userID string) (changed bool, err error) {
	err = retry(func() (err error) {
		changed, err = s.api.Grant(ctx, r.ID, scope, userID)
		return err
	})
	switch {
	case errors.Is(err, protection.ErrUnknownUser):
		err = invalid(fmt.Errorf("%w; give the sub of their token, and not their name", err))
	case errors.Is(err, protection.ErrGone):
		err = fmt.Errorf("%w: %s was deleted or changed meanwhile", ErrNotFound, r.Name)
	}
	return changed, err
}

// signal tells the processes that read Keycloak's events that an object has changed.
func (s *Store) signal(ctx context.Context, object *protection.Resource) error {
	signal := protection.NewSignal(object)
	err := retry(func() error {
		id, err := s.api.Create(ctx, signal)
		if errors.Is(err, protection.ErrExists) {
			// Another call has made it. Its deletion, by that call or this one, is still to come, and signals too.
			found, failed := s.api.Named(ctx, signal.Name, false)
			if len(found) == 0 {
				return cmp.Or(failed, err)
			}
			id = found[0].ID
		} else if err != nil {
			return err
		}
		return s.api.Delete(ctx, id)
	})
	if err != nil {
		return fmt.Errorf("the share has ended, but other processes may not have been told, so repeat the call: %w", err)
	}
	return nil
}
