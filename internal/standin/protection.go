package standin

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// A protectionCall is one request to the Protection API. It holds the registry's lock, so of two
// calls that race to make one thing, only one does.
type protectionCall struct {
	*Server
	resourceServer string
	catalog        Catalog
	id             string // the end of the path
	query          url.Values
	body           []byte
}

// protectionEndpoint returns what serves a method at a path below "authz/protection/", or nil.
func protectionEndpoint(method, path string) (serve func(*protectionCall) answer, id string) {
	for _, list := range []string{"resource_set", "permission/ticket"} {
		if rest, found := strings.CutPrefix(path, list+"/"); found && rest != "count" {
			path, id = list+"/ID", rest
		}
	}
	return map[string]func(*protectionCall) answer{
		"POST resource_set":           (*protectionCall).createResource,
		"GET resource_set":            (*protectionCall).listResources,
		"GET resource_set/ID":         (*protectionCall).readResource,
		"PUT resource_set/ID":         (*protectionCall).updateResource,
		"DELETE resource_set/ID":      (*protectionCall).deleteResource,
		"POST permission/ticket":      (*protectionCall).createTicket,
		"GET permission/ticket":       (*protectionCall).listTickets,
		"GET permission/ticket/count": (*protectionCall).countTickets,
		"PUT permission/ticket":       (*protectionCall).updateTicket,
		"DELETE permission/ticket/ID": (*protectionCall).deleteTicket,
	}[method+" "+path], id
}

// protection serves the Protection API, to a resource server's own service account only.
func (s *Server) protection(r *http.Request, path string) answer {
	serve, id := protectionEndpoint(r.Method, path)
	if serve == nil {
		return *notFound()
	}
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
	case !caller.isAccountOf(client):
		return *refusal(http.StatusForbidden, "invalid_scope", "Requires uma_protection scope.")
	case catalog.Unlisted && strings.HasPrefix(path, "resource_set"):
		return *badRequest("not_supported", "Remote management is disabled.")
	}
	body, _ := io.ReadAll(r.Body) // What is cut short does not parse.
	s.registry.mu.Lock()
	defer s.registry.mu.Unlock()
	return serve(&protectionCall{s, client, s.registry.over(client, catalog), id, r.URL.Query(), body})
}

func (c *protectionCall) decode(v any) *answer {
	if json.Unmarshal(c.body, v) != nil {
		return badRequest("invalid_request", "Cannot parse the JSON")
	}
	return nil
}

// resource returns the one with that id, or nil.
func (c *protectionCall) resource(id string) *Resource {
	if i := indexOf(c.catalog.Resources, id); i >= 0 {
		return &c.catalog.Resources[i]
	}
	return nil
}

// page answers with the part of all that "first" and "max" ask for, each item as show gives it.
func page[T any](query url.Values, all []T, show func(T) any) answer {
	bounds := map[string]int{"first": 0, "max": 100}
	for name := range bounds {
		if n, err := strconv.Atoi(query.Get(name)); err == nil {
			bounds[name] = n
		} else if query.Get(name) != "" {
			return *notFound()
		}
	}
	items := []any{}
	for _, item := range all[min(max(bounds["first"], 0), len(all)):] {
		if len(items) == bounds["max"] { // A negative one sets no limit.
			break
		}
		items = append(items, show(item))
	}
	return jsonAnswer(http.StatusOK, items)
}
