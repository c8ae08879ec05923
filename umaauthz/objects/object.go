package objects

import (
	"context"
	"fmt"

	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// An Object is a resource that a user owns and may share.
type Object struct {
	// Name is what checks ask about, such as "doc:42". It may be neither a bare word nor a UUID.
	Name string `json:"name"`
	// Owner is a user's id: the Subject of a decision's Caller, and the sub of a token.
	Owner string `json:"owner"`
	// Scopes are what can be done with the object, such as "view". It has 1 to 32.
	Scopes []string `json:"scopes"`
	// Type is optional. The realm's permissions for that resource type then allow others too, if the
	// resource server's decision strategy is AFFIRMATIVE.
	Type string `json:"type,omitempty"`
}

func objectOf(r *protection.Resource) Object {
	return Object{Name: r.Name, Owner: r.ObjectOwner(), Scopes: r.ScopeNames(), Type: r.Type}
}

// Get returns an object, with its scopes sorted.
func (s *Store) Get(ctx context.Context, name string) (Object, error) {
	r, err := s.find(ctx, name)
	if err != nil {
		return Object{}, err
	}
	return objectOf(r), nil
}

// find returns the resource of an object. Any other resource of the name is a conflict.
func (s *Store) find(ctx context.Context, name string) (*protection.Resource, error) {
	if err := s.rules.CheckResource(name); err != nil {
		return nil, invalid(err)
	}
	found, err := s.api.Named(ctx, name, false)
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fmt.Errorf("%w: %s", ErrNotFound, name)
	case found[0].ObjectOwner() == "":
		return nil, fmt.Errorf("%w: %s is one of the realm's own resources, and no object", ErrConflict, name)
	}
	return &found[0], nil
}

// findToChange is find for a caller who will write.
func (s *Store) findToChange(ctx context.Context, name string) (*protection.Resource, error) {
	r, err := s.find(ctx, name)
	if err == nil && !r.KnownVersion() {
		return nil, fmt.Errorf("%w: %s is stored in a format that this release does not know; use a newer one", ErrConflict, name)
	}
	return r, err
}
