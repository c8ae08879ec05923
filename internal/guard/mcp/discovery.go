package mcp

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
)

func isEndpoint(r *http.Request, current *rules.Rules) bool {
	return strings.TrimSuffix(r.URL.Path, "/") == strings.TrimSuffix(current.Path, "/")
}

func isMetadata(r *http.Request, current *rules.Rules) bool {
	path := strings.TrimSuffix(r.URL.Path, "/")
	return path == rules.MetadataPath || path == current.MetadataURL.Path
}

// serveMetadata tells a client where to log in, as RFC 9728 has it. Any web page may read it.
func (g *Guard) serveMetadata(w http.ResponseWriter, r *http.Request, current *rules.Rules) {
	w.Header().Set("Access-Control-Allow-Origin", "*")
	switch issuer := g.core.Asks().Issuer(); {
	case r.Method == http.MethodOptions:
		answerPreflight(w, r, "GET")
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		w.WriteHeader(http.StatusMethodNotAllowed)
	case issuer == "":
		http.Error(w, "the guard does not know its issuer", http.StatusServiceUnavailable)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(struct { // It fails only if the client has left.
			Resource string   `json:"resource"`
			Servers  []string `json:"authorization_servers"`
			Methods  []string `json:"bearer_methods_supported"`
			Scopes   []string `json:"scopes_supported,omitempty"`
		}{current.URL, []string{issuer}, []string{"header"}, current.OAuthScopes})
	}
}

// challenge adds to a 401's WWW-Authenticate where to log in, and for which scopes.
func challenge(header http.Header, current *rules.Rules) {
	text := header.Get("WWW-Authenticate")
	if text != "Bearer" {
		text += ","
	}
	text += ` resource_metadata="` + current.MetadataURL.String() + `"`
	if len(current.OAuthScopes) > 0 {
		text += `, scope="` + strings.Join(current.OAuthScopes, " ") + `"`
	}
	header.Set("WWW-Authenticate", text)
}

// hasForeignOrigin reports whether a web page that the rules do not list has sent the request.
func hasForeignOrigin(r *http.Request, current *rules.Rules) bool {
	origins := r.Header["Origin"]
	return len(origins) > 1 || len(origins) == 1 && !slices.Contains(current.Origins, origins[0])
}

// allowBrowser lets a listed web page read the reply. It reports whether it has answered a preflight.
func allowBrowser(w http.ResponseWriter, r *http.Request, current *rules.Rules) (answered bool) {
	origin := r.Header.Get("Origin")
	if origin == "" || hasForeignOrigin(r, current) {
		return false
	}
	w.Header().Add("Vary", "Origin")
	w.Header().Set("Access-Control-Allow-Origin", origin)
	w.Header().Set("Access-Control-Expose-Headers", sessionHeader+", WWW-Authenticate")
	if r.Method == http.MethodOptions {
		answerPreflight(w, r, "GET, POST, DELETE")
	}
	return r.Method == http.MethodOptions
}

func answerPreflight(w http.ResponseWriter, r *http.Request, methods string) {
	w.Header().Set("Access-Control-Allow-Methods", methods)
	w.Header()["Access-Control-Allow-Headers"] = r.Header["Access-Control-Request-Headers"]
	w.WriteHeader(http.StatusNoContent)
}
