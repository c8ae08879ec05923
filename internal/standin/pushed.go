package standin

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
)

const (
	jwtFormat     = "urn:ietf:params:oauth:token-type:jwt"
	idTokenFormat = "http://openid.net/specs/openid-connect-core-1_0.html#IDToken" //nolint:gosec // It is the name of a format.
)

// caller returns whom a permission request is judged for, with the claims that it pushes. Its checks
// come in Keycloak's order.
func (s *Server) caller(r *http.Request, form url.Values) (Identity, *answer) {
	format := jwtFormat
	if form.Has("claim_token") {
		format = idTokenFormat
	}
	format = cmp.Or(form.Get("claim_token_format"), format)
	who, client, refused := s.subject(r, form)
	switch {
	case refused != nil:
		return who, refused
	case form.Has("claim_token") && isPublic(s.cfg.Realm, client):
		return who, refusal(http.StatusForbidden, "invalid_grant", "Public clients are not allowed to send claims")
	case format == idTokenFormat: // The stand-in issues none.
		return who, badRequest("unauthorized_client", "Invalid signature")
	case format != jwtFormat:
		return who, badRequest("invalid_request", "Claim token format ["+format+"] not supported")
	case form.Has("claim_token"):
		who.Pushed, refused = readClaims(form.Get("claim_token"))
	}
	return who, refused
}

// subject returns the holder of the bearer token, or else of subject_token, or else the client's
// service account. So a client that forgets subject_token has its own account judged.
func (s *Server) subject(r *http.Request, form url.Values) (who Identity, clientID string, refused *answer) {
	issuer := s.issuerAt(r.Host)
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		if token == "" || strings.Contains(token, " ") {
			return who, "", refusal(http.StatusUnauthorized, "HTTP 401 Unauthorized", "")
		}
		who, refused = s.holder(token, issuer)
		clientID, _ = who.Claims["azp"].(string)
		return who, clientID, refused
	}
	client := clientOf(r, form)
	if form.Has("subject_token") {
		if refused = s.checkAsker(client); refused != nil {
			return who, "", refused
		}
		if who, refused = s.holder(form.Get("subject_token"), issuer); refused != nil {
			return who, "", badRequest("unauthorized_client", "Invalid identity")
		}
		return who, client.ClientID, nil
	}
	if who, refused = s.authenticate(r, form, false); refused != nil {
		return who, "", refused
	}
	_, sess, err := s.issue(issuer, who)
	if err != nil {
		return who, "", serverError()
	}
	return sess.Identity, client.ClientID, nil
}

// checkAsker checks a client that asks for someone else. Where a Realm takes any client for a user's
// login, such a client must be able to log in by itself.
func (s *Server) checkAsker(client Credentials) *answer {
	if _, knowsClients := s.cfg.Realm.(clientChecker); knowsClients {
		return s.checkClient(client)
	}
	if _, err := s.cfg.Realm.Login(client); err != nil {
		return loginRefusal(err)
	}
	return nil
}

// readClaims decodes claim_token. Keycloak takes either alphabet of base64, and ignores what follows the JSON.
func readClaims(encoded string) (map[string][]string, *answer) {
	text, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(encoded))
	var given map[string]any
	if err != nil || json.NewDecoder(bytes.NewReader(text)).Decode(&given) != nil || given == nil {
		return nil, badRequest("invalid_request", "Invalid claims")
	}
	pushed := map[string][]string{}
	for name, value := range given {
		list, isList := value.([]any)
		if !isList {
			return nil, policyError()
		}
		pushed[name] = []string{}
		for _, item := range list {
			text, isText := item.(string)
			if !isText { // Keycloak may fail only once a policy reads it.
				return nil, policyError()
			}
			pushed[name] = append(pushed[name], text)
		}
	}
	return pushed, nil
}
