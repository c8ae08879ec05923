package protection

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strconv"

	"github.com/Nerzal/gocloak/v13"

	"github.com/umaauthz/rbac/internal/keycloak"
)

// A Resource is read from Keycloak's replies and from its admin events.
type Resource struct {
	ID                      string `json:"_id"`
	Name, DisplayName, Type string
	Owner                   struct{ ID, Name string }
	OwnerManagedAccess      bool
	Attributes              map[string][]string
	Scopes                  []Scope
	URIs                    []string
}

// A Scope has no ID until Keycloak has stored it.
type Scope struct{ ID, Name string }

// ScopeNames returns the names of the resource's scopes, sorted.
func (r *Resource) ScopeNames() []string {
	names := make([]string, len(r.Scopes))
	for i, scope := range r.Scopes {
		names[i] = scope.Name
	}
	slices.Sort(names)
	return names
}

// A Search selects resources. Keycloak sorts them by name.
type Search struct {
	ID         string
	Name       string // matches the whole name, in any letter case
	Type       string // matches any part of the type
	AnyOwner   bool   // users' resources too, and not only the resource server's
	First, Max int
}

// Resources returns one page of a search.
func (c *Client) Resources(ctx context.Context, s Search) (found []Resource, err error) {
	query := url.Values{"deep": {"true"}, "first": {strconv.Itoa(s.First)}, "max": {strconv.Itoa(s.Max)}}
	if s.ID != "" {
		query.Set("_id", s.ID)
	}
	if s.Name != "" {
		query.Set("name", s.Name)
		query.Set("exactName", "true")
	}
	if s.Type != "" {
		query.Set("type", s.Type)
	}
	if !s.AnyOwner {
		query.Set("owner", c.clientID)
	}
	// gocloak's GetResourcesClient makes one more request for each resource, and leaves out those that fail.
	err = c.do(ctx, func(api *gocloak.GoCloak, token, _ string) error {
		reply, err := api.GetRequestWithBearerAuth(ctx, token).SetQueryParamsFromValues(query).Get(c.realm.RealmURL() + "/authz/protection/resource_set")
		if err != nil {
			return err
		}
		return json.Unmarshal(reply.Body(), &found)
	})
	return found, err
}

// Named returns the resources with exactly this name. The resource server has one at most.
func (c *Client) Named(ctx context.Context, name string, anyOwner bool) (named []Resource, err error) {
	const pageSize = 100
	for first := 0; ; first += pageSize {
		page, err := c.Resources(ctx, Search{Name: name, AnyOwner: anyOwner, First: first, Max: pageSize})
		if err != nil {
			return nil, err
		}
		for _, r := range page {
			if r.Name == name {
				named = append(named, r)
			}
		}
		if len(page) < pageSize {
			return named, nil
		}
	}
}

// HasScopes reports whether the resource with this id, whoever owns it, has any scope. It does without
// gocloak, whose code would otherwise be linked into every program that only checks.
func (c *Client) HasScopes(ctx context.Context, id string) (bool, error) {
	reply, err := c.withToken(ctx, func(token string) (keycloak.Reply, error) { return c.realm.GetResource(ctx, token, id) })
	if err != nil {
		return false, err
	}
	var r struct {
		ID     string  `json:"_id"`
		Scopes []Scope `json:"resource_scopes"`
	}
	if json.Unmarshal(reply.Body, &r) != nil || r.ID != id || r.Scopes == nil {
		return false, errors.New("the reply is not that resource") // It must not pass for one without scopes.
	}
	return len(r.Scopes) > 0, nil
}

// Create stores a resource that the resource server owns, and returns its id. Keycloak adds the scopes
// that it does not know. The id is always Keycloak's choice, because a given one would overwrite the
// resource that has it.
func (c *Client) Create(ctx context.Context, r Resource) (id string, err error) {
	scopes := make([]gocloak.ScopeRepresentation, len(r.Scopes))
	for i, scope := range r.Scopes {
		scopes[i].Name = &scope.Name
	}
	body := gocloak.ResourceRepresentation{
		Name: &r.Name, DisplayName: optional(r.DisplayName), Type: optional(r.Type),
		OwnerManagedAccess: &r.OwnerManagedAccess, Attributes: &r.Attributes, ResourceScopes: &scopes,
	}
	err = c.write(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		made, err := api.CreateResourceClient(ctx, token, realm, body)
		if err != nil {
			return err
		}
		if id = gocloak.PString(made.ID); id == "" {
			return errors.New("the reply has no id")
		}
		return nil
	})
	return id, err
}

// Delete removes a resource with its tickets. It succeeds if the resource is gone already.
func (c *Client) Delete(ctx context.Context, id string) error {
	return unlessGone(c.write(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		return api.DeleteResourceClient(ctx, token, realm, url.PathEscape(id))
	}))
}

func unlessGone(err error) error {
	if errors.Is(err, ErrGone) {
		return nil
	}
	return err
}

func optional(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}
