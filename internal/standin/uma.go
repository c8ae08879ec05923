package standin

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
)

// permission is one entry of an answer in permissions mode.
type permission struct {
	Scopes []string            `json:"scopes,omitempty"`
	Claims map[string][]string `json:"claims,omitempty"`
	ID     string              `json:"rsid"`
	Name   string              `json:"rsname"`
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
	catalog, shared := s.applyTickets(caller, audience, catalog)
	who := asker{name: caller.Name, isServer: caller.isAccountOf(audience), shared: shared}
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
		granted = append(granted, permission{resource.Scopes, caller.Pushed, resource.ID, resource.Name})
	}
	return granted, nil
}

func (s *Server) catalog(form url.Values) (Catalog, *answer) {
	if !form.Has("audience") {
		return Catalog{}, badRequest("invalid_request", "You must provide the issuedFor")
	}
	catalog, err := s.Catalog(form.Get("audience"))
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
