package objects

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// Create makes an object. Its owner may then use every scope, and nobody else any, unless the realm's
// permissions say so. Keycloak counts the resource server's own service account as an owner too.
// Scopes that the resource server lacks are added to it.
//
// If the name is taken, Create succeeds only if the owner, the scopes and the type are the same.
// Otherwise it returns ErrConflict and changes nothing. If the realm has no such owner, it returns
// ErrInvalid and leaves no object.
func (s *Store) Create(ctx context.Context, o Object) error {
	o.Scopes = slices.Compact(slices.Sorted(slices.Values(o.Scopes)))
	if err := s.checkObject(&o); err != nil {
		return invalid(err)
	}
	if err := s.checkType(ctx, o.Type); err != nil {
		return err
	}
	changed, err := s.create(ctx, protection.NewObject(o.Name, o.Type, o.Owner, o.Scopes))
	s.log(ctx, "created", changed, err, "resource", o.Name, "owner", o.Owner, "scopes", strings.Join(o.Scopes, ","), "type", o.Type)
	return err
}

func (s *Store) create(ctx context.Context, r protection.Resource) (changed bool, err error) {
	err = retry(func() (err error) {
		r.ID, changed, err = s.claim(ctx, r)
		return err
	})
	if err != nil {
		return false, err
	}
	s.forget(&r) // Another process may have deleted an earlier object of this name.
	for _, scope := range r.ScopeNames() {
		granted, err := s.grant(ctx, &r, scope, r.ObjectOwner())
		if errors.Is(err, protection.ErrUnknownUser) {
			err = s.abandon(ctx, &r, err)
		}
		if err != nil {
			return changed, err
		}
		changed = changed || granted
	}
	return changed, nil
}

// claim stores the resource, or finds that an earlier call has. Keycloak's database lets only one of
// two racing calls store it, and the owner's id goes in with the name.
func (s *Store) claim(ctx context.Context, want protection.Resource) (id string, made bool, err error) {
	namesakes, err := s.api.Named(ctx, want.Name, true)
	if err != nil {
		return "", false, err
	}
	if len(namesakes) == 0 {
		id, err = s.api.Create(ctx, want)
		return id, err == nil, err
	}
	have, err := s.findToChange(ctx, want.Name)
	switch {
	// A check by name would answer for a user's own resource too, and let that user in.
	case len(namesakes) > 1, errors.Is(err, ErrNotFound) && namesakes[0].Owner.Name != s.server:
		err = fmt.Errorf("%w: a user owns a resource named %s, and checks could not tell the two apart", ErrConflict, want.Name)
	case errors.Is(err, ErrNotFound):
		err = protection.ErrExists // It was deleted just now, so the name may be free.
	case err != nil:
	case have.ObjectOwner() != want.ObjectOwner():
		err = fmt.Errorf("%w: %s exists and has another owner", ErrConflict, want.Name)
	case have.Type != want.Type || !slices.Equal(have.ScopeNames(), want.ScopeNames()):
		err = fmt.Errorf("%w: %s exists with the scopes %q and the type %q; delete it to change them", ErrConflict, want.Name, have.ScopeNames(), have.Type)
	default:
		id = have.ID
	}
	return id, false, err
}

// abandon deletes an object whose owner does not exist, and returns why. If it has been shared, its
// owner was deleted later, and it stays.
func (s *Store) abandon(ctx context.Context, r *protection.Resource, why error) error {
	ctx = context.WithoutCancel(ctx)
	tickets, err := s.api.Tickets(ctx, protection.TicketSearch{ResourceID: r.ID, Max: 1})
	if err == nil && len(tickets) == 0 {
		err = s.remove(ctx, r.ID)
	}
	if err != nil {
		return err
	}
	return why
}

// checkType refuses a type that users' own resources have. Keycloak lets those inherit the permissions
// of the server's resources of their type, so sharing one object would share them all. It cannot search
// for them, so one page is read, which shows them while the type has few objects.
func (s *Store) checkType(ctx context.Context, kind string) error {
	if _, free := s.freeTypes.Load(kind); free || kind == "" {
		return nil
	}
	typed, err := s.api.Resources(ctx, protection.Search{Type: kind, AnyOwner: true, Max: defaultPageSize})
	if err != nil {
		return err
	}
	if slices.ContainsFunc(typed, func(r protection.Resource) bool { return r.Type == kind && r.Owner.Name != s.server }) {
		return fmt.Errorf("%w: users own resources of the type %q, which would inherit the object's shares; choose another type", ErrConflict, kind)
	}
	s.freeTypes.Store(kind, true)
	return nil
}
