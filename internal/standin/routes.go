package standin

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
)

const (
	discoveryPath  = ".well-known/openid-configuration"
	certsPath      = "protocol/openid-connect/certs"
	tokenPath      = "protocol/openid-connect/token"
	revokePath     = "protocol/openid-connect/revoke"
	protectionPath = "authz/protection/"

	umaGrant = "urn:ietf:params:oauth:grant-type:uma-ticket"

	maxHeaderBytes = 64 << 10
	maxFormBytes   = 128 << 10
)

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	// The body is read before any hang: only then does net/http notice a client leaving.
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	_, tooLarge := errors.AsType[*http.MaxBytesError](r.ParseForm())
	asksPermission := r.PostForm.Get("grant_type") == umaGrant
	recorded := asksPermission && s.cfg.Record
	if recorded {
		s.log.add(r)
	}
	if strings.HasSuffix(r.URL.Path, certsPath) {
		s.keyFetches.Add(1)
	}
	var reply answer
	forced, present := s.await(r)
	switch {
	case !present:
		panic(http.ErrAbortHandler) // Returning would send an empty 200.
	case asksPermission && forced != nil:
		reply = *forced
	case headerBytes(r.Header) > maxHeaderBytes:
		reply = answer{status: http.StatusRequestHeaderFieldsTooLarge}
	case tooLarge:
		reply = *refusal(http.StatusRequestEntityTooLarge, "HTTP 413 Request Entity Too Large", "")
	default:
		reply = s.route(r)
	}
	if recorded {
		s.log.answered(r, reply)
	}
	reply.write(w)
}

// await blocks while the server hangs. It returns the answer that Reply set, if any, and whether
// the client is still there.
func (s *Server) await(r *http.Request) (forced *answer, present bool) {
	for {
		s.mu.Lock()
		hung, forced := s.hung, s.forced
		s.mu.Unlock()
		if hung == nil {
			return forced, true
		}
		select {
		case <-hung:
		case <-r.Context().Done():
			return nil, false
		}
	}
}

func headerBytes(h http.Header) (n int) {
	for name, values := range h {
		for _, value := range values {
			n += len(name) + len(": ") + len(value)
		}
	}
	return n
}

func (s *Server) route(r *http.Request) answer {
	if strings.Contains(r.URL.Path, "//") {
		return *badRequest("missingNormalization", "Request path not normalized")
	}
	if path, isAdmin := strings.CutPrefix(r.URL.Path, "/admin/realms/"); isAdmin {
		return s.admin(r, path)
	}
	inRealms, found := strings.CutPrefix(r.URL.Path, "/realms/")
	if !found {
		return *noSuchMethod()
	}
	realm, endpoint, _ := strings.Cut(inRealms, "/")
	if realm != s.cfg.RealmName {
		return *refusal(http.StatusNotFound, "Realm does not exist", "")
	}
	if path, found := strings.CutPrefix(endpoint, protectionPath); found {
		return s.protection(r, strings.TrimSuffix(path, "/"))
	}
	method, serve := http.MethodGet, s.discovery
	switch strings.TrimSuffix(endpoint, "/") {
	case discoveryPath:
	case certsPath:
		serve = s.certs
	case tokenPath:
		method, serve = http.MethodPost, s.tokenEndpoint
	case revokePath:
		method, serve = http.MethodPost, s.revocationEndpoint
	default:
		return *notFound()
	}
	if r.Method != method {
		return *refusal(http.StatusMethodNotAllowed, "HTTP 405 Method Not Allowed", "")
	}
	return serve(r)
}

func (s *Server) discovery(r *http.Request) answer {
	issuer := s.issuerAt(r.Host)
	return jsonAnswer(http.StatusOK, map[string]any{
		"issuer":                                issuer,
		"jwks_uri":                              issuer + "/" + certsPath,
		"token_endpoint":                        issuer + "/" + tokenPath,
		"revocation_endpoint":                   issuer + "/" + revokePath,
		"grant_types_supported":                 []string{"client_credentials", "password", umaGrant},
		"id_token_signing_alg_values_supported": []string{"RS256"},
	})
}

func (s *Server) certs(*http.Request) answer {
	keys, err := s.JWKS()
	if err != nil {
		return *serverError()
	}
	return jsonAnswer(http.StatusOK, json.RawMessage(keys))
}

func (s *Server) tokenEndpoint(r *http.Request) answer {
	form, refused := asKeycloakReads(r.PostForm)
	if refused != nil {
		return *refused
	}
	if !form.Has("grant_type") {
		return *badRequest("invalid_request", "Missing form parameter: grant_type")
	}
	switch form.Get("grant_type") {
	case umaGrant:
		return s.umaTicket(r, form)
	case "password":
		return s.login(r, form, true)
	case "client_credentials":
		return s.login(r, form, false)
	}
	return *badRequest("unsupported_grant_type", "Unsupported grant_type")
}
