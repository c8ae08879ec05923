package gateway

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/guard"
)

// The headers in which proxies describe a request, in canonical form.
const (
	originalMethod  = "X-Original-Method"
	originalURI     = "X-Original-Uri"
	originalURL     = "X-Original-Url" // from ingress-nginx, with a scheme and a host
	forwardedMethod = "X-Forwarded-Method"
	forwardedURI    = "X-Forwarded-Uri"
)

// firstTarget returns the target in the first of these headers that is there, or "" if that header is
// repeated or cannot be read.
func firstTarget(header http.Header, names []string) string {
	for _, name := range names {
		if values := header[name]; len(values) == 1 {
			return target(name, values[0])
		} else if len(values) > 1 {
			break
		}
	}
	return ""
}

// target returns the path and query in a header's value, not decoded, or "" if it has none.
func target(name, value string) string {
	if name != originalURL || strings.HasPrefix(value, "/") {
		return value
	}
	scheme, rest, _ := strings.Cut(value, "://")
	// The client chooses the host, and could end it with "?" to pass a query off as the path.
	end := strings.IndexAny(rest, `/?#\`)
	if scheme != "http" && scheme != "https" || end < 0 || rest[end] != '/' {
		return ""
	}
	return rest[end:]
}

// contradiction returns an error if a header describes another request than the one to be decided. A
// proxy overwrites only its own headers and passes on the rest, and we cannot tell which are its own.
func contradiction(r guard.HTTPRequest) error {
	for _, name := range [...]string{originalMethod, forwardedMethod} {
		for _, method := range r.Header[name] {
			if method != r.Method {
				return fmt.Errorf("the request has two different methods, one of them in %s", name)
			}
		}
	}
	for _, name := range [...]string{originalURI, originalURL, forwardedURI} {
		for _, value := range r.Header[name] {
			if path, query, _ := strings.Cut(target(name, value), "?"); path != r.Path || query != r.Query {
				return fmt.Errorf("the request has two different targets, one of them in %s", name)
			}
		}
	}
	return nil
}
