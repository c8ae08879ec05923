package standin

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// A directory is a Realm that knows its users by id, as a ticket names them.
type directory interface {
	UserName(id string) (name string, found bool)
}

func userName(realm Realm, id string) (name string, found bool) {
	if users, ok := realm.(directory); ok {
		return users.UserName(id)
	}
	return "", false
}

// protected serves a call of the Protection API, to a resource server's own service account only.
func (s *Server) protected(serve func(r *http.Request, resourceServer string, catalog Catalog) answer) func(*http.Request) answer {
	return func(r *http.Request) answer {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		caller, refused := s.holder(token, s.issuerAt(r.Host))
		if refused != nil || !strings.EqualFold(scheme, "Bearer") {
			return *refusal(http.StatusForbidden, "invalid_bearer_token", "Could not obtain bearer access_token from request.")
		}
		client, _ := caller.Claims["azp"].(string)
		catalog, err := s.cfg.Realm.Catalog(client)
		switch {
		case err != nil:
			return *refusal(http.StatusForbidden, "invalid_clientId", "Client application ["+client+"] is not registered as a resource server.")
		case !strings.EqualFold(caller.Name, serviceAccountPrefix+client):
			return *refusal(http.StatusForbidden, "invalid_scope", "Requires uma_protection scope.")
		}
		return serve(r, client, catalog)
	}
}

// createTicket shares one scope of a resource with a user. Its checks come in Keycloak's order.
func (s *Server) createTicket(r *http.Request, resourceServer string, catalog Catalog) answer {
	var asked struct {
		Resource, Requester, ScopeName string
		Granted                        bool
	}
	if json.NewDecoder(r.Body).Decode(&asked) != nil {
		return *badRequest("invalid_request", "Cannot parse the JSON")
	}
	i := indexOf(catalog.Resources, asked.Resource)
	user, known := userName(s.cfg.Realm, asked.Requester)
	switch {
	case asked.Resource == "":
		return *badRequest("invalid_permission", "created permissions should have resource")
	case asked.ScopeName == "":
		return *badRequest("invalid_permission", "created permissions should have scope or scopeName")
	case asked.Requester == "":
		return *badRequest("invalid_permission", "created permissions should have requester or requesterName")
	case i < 0:
		return *badRequest("invalid_resource_id", "Resource set with id ["+asked.Resource+"] does not exists in this server.")
	case !known:
		return *badRequest("invalid_permission", "Requester does not exists in this server as user.")
	case !slices.Contains(catalog.Scopes, asked.ScopeName):
		return *badRequest("invalid_scope", "Scope ["+asked.ScopeName+"] is invalid")
	case !slices.Contains(catalog.Resources[i].Scopes, asked.ScopeName):
		return *badRequest("invalid_resource_id", "Resource set with id ["+asked.Resource+"] does not have Scope ["+asked.ScopeName+"]")
	case !s.tickets.add(ticket{resourceServer, asked.Resource, asked.ScopeName, user}, asked.Granted):
		return *badRequest("invalid_permission", "Permission already exists")
	}
	return jsonAnswer(http.StatusOK, map[string]any{
		"id": ResourceID(rand.Text()), "resource": asked.Resource, "requester": asked.Requester, "granted": asked.Granted,
	})
}

// listResources gives a page of ids or, with deep=true, of resources. It has no filters.
func listResources(r *http.Request, resourceServer string, catalog Catalog) answer {
	const defaultPage = 100
	if catalog.Unlisted {
		return *badRequest("not_supported", "Remote management is disabled.")
	}
	all := slices.SortedStableFunc(slices.Values(catalog.Resources), func(a, b Resource) int { return cmp.Compare(a.Name, b.Name) })
	number := func(name string, otherwise int) int {
		if n, err := strconv.Atoi(r.Form.Get(name)); err == nil && n >= 0 {
			return min(n, len(all))
		}
		return min(otherwise, len(all))
	}
	all = all[number("first", 0):]
	page := []any{}
	for _, resource := range all[:number("max", defaultPage)] {
		if r.Form.Get("deep") != "true" {
			page = append(page, resource.ID)
			continue
		}
		page = append(page, map[string]any{
			"_id": resource.ID, "name": resource.Name, "ownerManagedAccess": resource.Managed,
			"owner": map[string]string{"name": cmp.Or(resource.Owner, resourceServer)},
		})
	}
	return jsonAnswer(http.StatusOK, page)
}
