package standin

import (
	"errors"
	"net/http"
	"net/url"
	"time"
)

const serviceAccountPrefix = "service-account-"

// login serves the password grant or, without a user, client credentials.
func (s *Server) login(r *http.Request, form url.Values, asUser bool) answer {
	id, refused := s.authenticate(r, form, asUser)
	if refused != nil {
		return *refused
	}
	return s.tokenAnswer(r, id)
}

func (s *Server) authenticate(r *http.Request, form url.Values, asUser bool) (Identity, *answer) {
	c := clientOf(r, form)
	if c.ClientID == "" {
		return Identity{}, badClient("invalid_client")
	}
	if asUser {
		c.Username, c.Password = form.Get("username"), form.Get("password")
		if c.Username == "" {
			return Identity{}, refusal(http.StatusUnauthorized, "invalid_request", "Missing parameter: username")
		}
	}
	c.Scope = form.Get("scope")
	id, err := s.cfg.Realm.Login(c)
	switch {
	case err != nil:
		return Identity{}, loginRefusal(err)
	case !s.isDisabled(id.Name):
		return id, nil
	case asUser:
		return Identity{}, badRequest("invalid_grant", "Account disabled")
	}
	return Identity{}, refusal(http.StatusUnauthorized, "invalid_request", "User '"+serviceAccountPrefix+c.ClientID+"' disabled")
}

// A clientChecker is a Realm that does not let everyone act as any client.
type clientChecker interface {
	CheckClient(Credentials) error // Its errors are those of Login.
	IsPublic(clientID string) bool
}

func checkClient(realm Realm, c Credentials) error {
	if clients, ok := realm.(clientChecker); ok {
		return clients.CheckClient(c)
	}
	return nil
}

func isPublic(realm Realm, clientID string) bool {
	clients, ok := realm.(clientChecker)
	return ok && clients.IsPublic(clientID)
}

func (s *Server) checkClient(c Credentials) *answer {
	if c.ClientID == "" {
		return badClient("invalid_client")
	}
	if err := checkClient(s.cfg.Realm, c); err != nil {
		return loginRefusal(err)
	}
	return nil
}

func loginRefusal(err error) *answer {
	switch r, exact := errors.AsType[Refusal](err); {
	case exact:
		return refusal(r.Status, r.Code, r.Description)
	case errors.Is(err, ErrUnknownClient):
		return badClient("invalid_client")
	case errors.Is(err, ErrBadClientSecret):
		return badClient("unauthorized_client")
	case errors.Is(err, ErrBadPassword):
		return badRequest("invalid_grant", "Invalid user credentials")
	}
	return serverError()
}

// clientOf reads the client's credentials from the Basic header, where they
// are form-encoded (RFC 6749, section 2.3.1), or else from the form.
func clientOf(r *http.Request, form url.Values) Credentials {
	id, secret, basic := r.BasicAuth()
	if !basic {
		return Credentials{ClientID: form.Get("client_id"), ClientSecret: form.Get("client_secret")}
	}
	// Bad escapes give empty strings, which log nobody in.
	id, _ = url.QueryUnescape(id)
	secret, _ = url.QueryUnescape(secret)
	return Credentials{ClientID: id, ClientSecret: secret}
}

func (s *Server) tokenAnswer(r *http.Request, id Identity) answer {
	token, sess, err := s.issue(s.issuerAt(r.Host), id)
	if err != nil {
		return *serverError()
	}
	exp, _ := sess.Claims["exp"].(float64)
	scope, _ := sess.Claims["scope"].(string)
	return jsonAnswer(http.StatusOK, map[string]any{
		"access_token":       token,
		"expires_in":         max(0, int64(exp)-time.Now().Unix()),
		"refresh_expires_in": 0,
		"token_type":         "Bearer",
		"not-before-policy":  0,
		"scope":              scope,
	})
}
