package standin

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// permission is one entry of an answer in permissions mode.
type permission struct {
	Scopes []string `json:"scopes,omitempty"`
	ID     string   `json:"rsid"`
	Name   string   `json:"rsname"`
}

// umaTicket answers a permission request. Its checks come in Keycloak's order.
func (s *Server) umaTicket(r *http.Request, form url.Values) answer {
	caller, refused := s.caller(r, form)
	if refused != nil {
		return *refused
	}
	granted, refused := s.permissions(caller, form)
	if refused != nil {
		return *refused
	}
	if len(granted) == 0 {
		return *refusal(http.StatusForbidden, "access_denied", "not_authorized")
	}
	switch {
	case !form.Has("response_mode"):
		return s.tokenAnswer(r, requestingParty(caller, form.Get("audience"), granted))
	case form.Get("response_mode") == "decision":
		// True means "any of these", never "all".
		return jsonAnswer(http.StatusOK, map[string]bool{"result": true})
	case form.Get("response_mode") == "permissions":
		return jsonAnswer(http.StatusOK, granted)
	}
	return *badRequest("invalid_request", "Invalid response_mode")
}

// caller returns the holder of the bearer token or, if there is none, the client's service account.
func (s *Server) caller(r *http.Request, form url.Values) (Identity, *answer) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		id, refused := s.authenticate(r, form, false)
		if refused != nil {
			return Identity{}, refused
		}
		_, sess, err := s.issue(s.issuerAt(r.Host), id)
		if err != nil {
			return Identity{}, serverError()
		}
		return sess.Identity, nil
	}
	if token == "" || strings.Contains(token, " ") {
		return Identity{}, refusal(http.StatusUnauthorized, "HTTP 401 Unauthorized", "")
	}
	return s.holder(token, s.issuerAt(r.Host))
}

func (s *Server) permissions(caller Identity, form url.Values) ([]permission, *answer) {
	questions, ok := parseQuestions(form["permission"])
	if !ok {
		return nil, serverError()
	}
	catalog, refused := s.catalog(form)
	if refused != nil {
		return nil, refused
	}
	audience := form.Get("audience")
	isServer := caller.Claims["preferred_username"] == serviceAccountPrefix+audience || caller.Name == serviceAccountPrefix+audience
	catalog = s.tickets.mark(audience, catalog)
	who := asker{name: caller.Name, isServer: isServer, shared: s.sharedWith(caller, audience, catalog)}
	asked, byTicket, refused := catalog.resolve(questions, who)
	if refused != nil {
		return nil, refused
	}
	held, err := s.cfg.Realm.Decide(audience, caller, asked)
	if err != nil {
		return nil, policyError()
	}
	for _, resource := range slices.Concat(byTicket, who.sharedAmong(asked)) {
		held = merge(held, resource)
	}
	var granted []permission
	for _, resource := range held {
		granted = append(granted, permission{resource.Scopes, resource.ID, resource.Name})
	}
	return granted, nil
}

func (s *Server) catalog(form url.Values) (Catalog, *answer) {
	if !form.Has("audience") {
		return Catalog{}, badRequest("invalid_request", "You must provide the issuedFor")
	}
	catalog, err := s.cfg.Realm.Catalog(form.Get("audience"))
	switch {
	case err == nil:
		return catalog, nil
	case errors.Is(err, ErrUnknownClient):
		return Catalog{}, badRequest("invalid_request", "Unknown resource server id: ["+form.Get("audience")+"]")
	case errors.Is(err, ErrNoAuthorization):
		return Catalog{}, badRequest("invalid_request", "Client does not support permissions")
	}
	return Catalog{}, serverError()
}

// requestingParty returns the identity for a requesting party token (RPT): the caller, with the
// granted permissions as a claim.
func requestingParty(caller Identity, audience string, granted []permission) Identity {
	claims := maps.Clone(caller.Claims)
	delete(claims, "jti")
	claims["aud"] = audience
	claims["authorization"] = map[string]any{"permissions": granted}
	return Identity{Name: caller.Name, Claims: claims, Note: caller.Note}
}
