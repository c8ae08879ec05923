package standin

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxColumn is the most characters that Keycloak's database takes in a name or an attribute's value.
const maxColumn = 255

// resourceJSON is a resource in Keycloak's JSON. Which fields it fills differs from call to call.
type resourceJSON struct {
	ID          string              `json:"_id"`
	Name        *string             `json:"name"`
	DisplayName string              `json:"displayName,omitempty"`
	Type        string              `json:"type,omitempty"`
	Owner       ref                 `json:"owner,omitzero"`
	Managed     bool                `json:"ownerManagedAccess"`
	Attributes  map[string][]string `json:"attributes,omitzero"`
	URIs        []string            `json:"uris"`
	Scopes      []ref               `json:"scopes,omitempty"`
	UMAScopes   []ref               `json:"resource_scopes,omitzero"`
}

// A ref is an owner or a scope. A request may give one as a bare name.
type ref struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

func (r *ref) UnmarshalJSON(text []byte) error {
	type plain ref
	if json.Unmarshal(text, &r.Name) == nil {
		return nil
	}
	return json.Unmarshal(text, (*plain)(r))
}

func scopeID(name string) string { return stableID("scope", name) }

func (c *protectionCall) ownerOf(r Resource) ref {
	if r.Owner == "" {
		return ref{stableID("client", c.resourceServer), c.resourceServer}
	}
	return ref{c.UserID(r.Owner), r.Owner}
}

// show gives a resource as a list does.
func (c *protectionCall) show(r Resource) resourceJSON {
	shown := resourceJSON{
		ID: r.ID, Name: &r.Name, DisplayName: r.DisplayName, Type: r.Type, Owner: c.ownerOf(r), Managed: r.Managed,
		Attributes: map[string][]string{}, URIs: append([]string{}, r.URIs...),
	}
	maps.Copy(shown.Attributes, r.Attributes)
	for _, scope := range r.Scopes {
		shown.Scopes = append(shown.Scopes, ref{scopeID(scope), scope})
	}
	return shown
}

// store puts what a request gives in place of old, which may be nil. It ignores the owner, as Keycloak does.
func (c *protectionCall) store(given resourceJSON, old *Resource) (Resource, *answer) {
	was := cmp.Or(old, &Resource{ID: cmp.Or(given.ID, ResourceID(rand.Text()))})
	r := Resource{
		ID: was.ID, Owner: was.Owner, Name: *given.Name, DisplayName: given.DisplayName, Type: given.Type,
		Managed: given.Managed, URIs: given.URIs, Attributes: given.Attributes,
	}
	if r.Attributes == nil {
		r.Attributes = was.Attributes
	}
	for _, scope := range slices.Concat(given.Scopes, given.UMAScopes) {
		r.Scopes = union(r.Scopes, []string{scope.Name})
	}
	texts := slices.Concat(append(slices.Collect(maps.Values(r.Attributes)), r.Scopes, []string{r.Name, r.Type})...)
	if slices.ContainsFunc(texts, func(text string) bool { return utf8.RuneCountInString(text) > maxColumn }) || c.isTaken(r) {
		return r, serverError()
	}
	c.registry.put(c.resourceServer, old, r)
	return r, nil
}

// isTaken reports whether r's owner has another resource of that name.
func (c *protectionCall) isTaken(r Resource) bool {
	return slices.ContainsFunc(c.catalog.Resources, func(other Resource) bool {
		return other.Name == r.Name && other.Owner == r.Owner && other.ID != r.ID
	})
}

func (c *protectionCall) storeEvent(operation string, shown resourceJSON) {
	c.storeAdminEventBy(c.resourceServer, operation, "AUTHORIZATION_RESOURCE", protectionPath+"resource_set/"+shown.ID, shown)
}

// createResource overwrites the resource that has the given id, if there is one, as Keycloak does.
func (c *protectionCall) createResource() answer {
	var given resourceJSON
	switch refused := c.decode(&given); {
	case refused != nil:
		return *refused
	case given.Name == nil:
		return *refusal(http.StatusConflict, "conflict", "Duplicate resource error")
	case c.isTaken(Resource{Name: *given.Name}):
		return *refusal(http.StatusConflict, "invalid_request", "Resource with name ["+*given.Name+"] already exists.")
	}
	r, refused := c.store(given, c.resource(given.ID))
	if refused != nil {
		return *refused
	}
	shown := c.show(r)
	c.storeEvent("CREATE", shown)
	shown.Attributes, shown.UMAScopes = nil, append([]ref{}, shown.Scopes...)
	return jsonAnswer(http.StatusCreated, shown)
}

func (c *protectionCall) readResource() answer {
	r := c.resource(c.id)
	if r == nil {
		return *notFound()
	}
	shown := c.show(*r)
	for i := range shown.Scopes {
		shown.Scopes[i].ID = ""
	}
	shown.Owner.Name, shown.UMAScopes = "", append([]ref{}, shown.Scopes...)
	return jsonAnswer(http.StatusOK, shown)
}

func (c *protectionCall) updateResource() answer {
	var given resourceJSON
	old := c.resource(c.id)
	switch refused := c.decode(&given); {
	case refused != nil:
		return *refused
	case old == nil:
		return *notFound()
	case given.Name == nil:
		return *serverError()
	}
	if _, refused := c.store(given, old); refused != nil {
		return *refused
	}
	given.ID = old.ID
	c.storeEvent("UPDATE", given)
	return answer{status: http.StatusNoContent}
}

func (c *protectionCall) deleteResource() answer {
	r := c.resource(c.id)
	if r == nil {
		return *notFound()
	}
	c.registry.remove(c.resourceServer, *r)
	c.storeEvent("DELETE", c.show(*r))
	return answer{status: http.StatusNoContent}
}

// listResources gives a page of ids or, with deep=true, of resources.
func (c *protectionCall) listResources() answer {
	if c.query.Get("matchingUri") == "true" {
		return *badRequest("not_supported", "The stand-in does not match URIs against patterns.")
	}
	name, kind, scope := search(c.query.Get("name")), search(c.query.Get("type")), search(c.query.Get("scope"))
	if exact := c.query.Get("name"); exact != "" && c.query.Get("exactName") == "true" {
		name = func(text string) bool { return strings.EqualFold(text, exact) } // Keycloak's "exact" ignores case.
	}
	var found []Resource
	for _, r := range c.catalog.Resources {
		if name(r.Name) && kind(r.Type) && (scope("") || slices.ContainsFunc(r.Scopes, scope)) && c.asksFor("_id", r.ID) && c.asksFor("uri", r.URIs...) &&
			(c.query.Get("owner") == "" || c.asksFor("owner", c.ownerOf(r).ID, c.ownerOf(r).Name)) {
			found = append(found, r)
		}
	}
	slices.SortStableFunc(found, func(a, b Resource) int { return cmp.Compare(a.Name, b.Name) })
	return page(c.query, found, func(r Resource) any {
		if c.query.Get("deep") == "true" {
			return c.show(r)
		}
		return r.ID
	})
}

// asksFor reports whether a filter is not given, or is one of the values.
func (c *protectionCall) asksFor(filter string, values ...string) bool {
	return c.query.Get(filter) == "" || slices.Contains(values, c.query.Get(filter))
}

// search finds part anywhere in a text, in any case. A "*" stands for any characters.
func search(part string) func(text string) bool {
	return regexp.MustCompile("(?is)" + strings.ReplaceAll(regexp.QuoteMeta(strings.ToValidUTF8(part, "\uFFFD")), `\*`, ".*")).MatchString
}
