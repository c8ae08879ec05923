package standin

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// EventReader returns a client for Table.AddUser whose service account may read the events.
func EventReader(clientID, secret string) User {
	return User{Name: clientID, Password: secret, Claims: map[string]any{
		"resource_access": map[string]any{"realm-management": map[string]any{"roles": []string{"view-events"}}},
	}}
}

// admin serves the only part of the admin API that the stand-in has: the events. path follows
// "/admin/realms/". Its checks come in Keycloak's order.
func (s *Server) admin(r *http.Request, path string) answer {
	realm, endpoint, _ := strings.Cut(path, "/")
	if r.Method != http.MethodGet || !slices.Contains([]string{"events", "admin-events", "events/config"}, endpoint) {
		return *noSuchMethod()
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	caller, refused := s.holder(token, s.issuerAt(r.Host))
	roles := claims.Set(caller.Claims).Strings("resource_access.realm-management.roles")
	switch {
	case refused != nil || !strings.EqualFold(scheme, "Bearer"):
		return *refusal(http.StatusUnauthorized, "HTTP 401 Unauthorized", "")
	case realm != s.cfg.RealmName:
		return *refusal(http.StatusNotFound, "Realm not found.", "")
	case !slices.Contains(roles, "view-events") && !slices.Contains(roles, "manage-events"):
		return *refusal(http.StatusForbidden, "HTTP 403 Forbidden", "")
	case endpoint == "events/config":
		return jsonAnswer(http.StatusOK, s.eventSettings)
	}
	query, refused := parseEventQuery(r.Form)
	if refused != nil {
		return *refused
	}
	if endpoint == "admin-events" {
		return jsonAnswer(http.StatusOK, s.adminEvents.find(query))
	}
	query.types = r.Form["type"]
	return jsonAnswer(http.StatusOK, s.userEvents.find(query))
}

func parseEventQuery(form url.Values) (q eventQuery, refused *answer) {
	const defaultPage = 100
	q = eventQuery{limit: defaultPage, oldestFirst: form.Get("direction") == "asc"}
	var err error
	if form.Has("max") {
		if q.limit, err = strconv.Atoi(form.Get("max")); err != nil {
			return q, notFound()
		}
	}
	if day, err := time.Parse(time.DateOnly, form.Get("dateFrom")); err == nil {
		q.from = day.UnixMilli()
	} else if q.from, err = strconv.ParseInt(form.Get("dateFrom"), 10, 64); form.Has("dateFrom") && (err != nil || q.from < 0) {
		return q, badRequest("Invalid value for 'dateFrom', expected format is yyyy-MM-dd or an Epoch timestamp", "")
	}
	if form.Has("direction") && !q.oldestFirst && form.Get("direction") != "desc" {
		return q, badRequest("Invalid value for sortDirection, expected value is asc or desc", "")
	}
	return q, nil
}
