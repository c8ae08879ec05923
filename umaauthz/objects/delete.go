package objects

import (
	"context"
	"errors"
)

// Delete removes an object with its shares, and succeeds if there is none of that name. Cached allows
// end as they do after Unshare.
func (s *Store) Delete(ctx context.Context, name string) error {
	r, err := s.findToChange(ctx, name)
	if errors.Is(err, ErrNotFound) {
		s.authz.ForgetResource(name) // Keycloak may have finished a call that was cut off.
		return nil
	} else if err != nil {
		return err
	}
	// Keycloak stores an admin event with the deletion, so other processes need no signal.
	err = s.remove(ctx, r.ID)
	s.forget(r)
	s.log(ctx, "deleted", err == nil, err, "resource", name, "owner", r.ObjectOwner())
	return err
}

func (s *Store) remove(ctx context.Context, resourceID string) error {
	return retry(func() error { return s.api.Delete(ctx, resourceID) })
}
