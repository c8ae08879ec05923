package guard

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/routes"
)

// An HTTPRequest is the part of a request that a guard reads, whether this process received the
// request or a proxy described it.
type HTTPRequest struct {
	Method      string
	Path, Query string      // as they were sent
	Header      http.Header // with canonical keys
}

// Forwarded returns the request that a proxy describes. uri is the path and query, not decoded.
func Forwarded(method, uri string, header http.Header) HTTPRequest {
	path, query, _ := strings.Cut(uri, "?")
	return HTTPRequest{Method: method, Path: path, Query: query, Header: header}
}

// Direct reads a request as the routers in this process do: from its URL.
func Direct(r *http.Request) HTTPRequest {
	path := r.URL.RawPath
	if path == "" {
		path = r.URL.EscapedPath()
	} else if decoded, err := url.PathUnescape(path); err != nil || decoded != r.URL.Path {
		// One was rewritten without the other. ServeMux would go by Path, and chi by RawPath.
		path = "/(Path and RawPath differ)"
	}
	return HTTPRequest{Method: r.Method, Path: path, Query: r.URL.RawQuery, Header: r.Header}
}

// Lookup finds the request's route in the table, and returns the Call to decide.
func (r HTTPRequest) Lookup(table *routes.Table) Call {
	match, err := table.Match(r.Method, r.Path)
	return r.Call(match, err)
}

// Call returns the Call for a request whose route has already been matched or refused.
func (r HTTPRequest) Call(match routes.Match, refusal error) Call {
	if refusal == nil && r.overridesMethod() {
		refusal = errors.New("the request names a second method, in a header or as _method in the query")
	}
	if match.Route == "" {
		// Record only the path. Like the query, a fragment or a URL's user name may hold a secret.
		path, _, _ := strings.Cut(r.Path, "#")
		if !strings.HasPrefix(path, "/") {
			path = "(no path)"
		}
		match.Route = r.Method + " " + path
	}
	call := Call{Match: match, Refusal: refusal, Authorization: r.Header["Authorization"], Traceparent: r.Header[TraceparentHeader]}
	if ids := r.Header[RequestIDHeader]; len(ids) > 0 {
		call.RequestID = ids[0]
	}
	return call
}

// Preflight returns the request that a CORS preflight asks about. Browsers send no credentials with one.
func (r HTTPRequest) Preflight() (asked HTTPRequest, ok bool) {
	if r.Method != http.MethodOptions || r.Header.Get("Origin") == "" || len(r.Header["Authorization"]) > 0 {
		return r, false
	}
	methods := r.Header["Access-Control-Request-Method"]
	if len(methods) != 1 {
		return r, false
	}
	r.Method = methods[0]
	return r, true
}

// IsListedPreflight reports whether the request is a CORS preflight for a route of the table.
func (r HTTPRequest) IsListedPreflight(table *routes.Table) bool {
	asked, ok := r.Preflight()
	return ok && asked.Lookup(table).Refusal == nil
}

func (r HTTPRequest) overridesMethod() bool {
	for name := range r.Header {
		if isOverrideHeader(name) {
			return true
		}
	}
	for field := range strings.FieldsFuncSeq(r.Query, func(r rune) bool { return r == '&' || r == ';' }) {
		if isOverrideField(field) {
			return true
		}
	}
	return false
}

// isOverrideHeader reports whether the header can replace a request's method. It treats "_" as "-", as
// CGI and servers modelled on it do.
func isOverrideHeader(name string) bool {
	for _, known := range [...]string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"} {
		if len(name) == len(known) && strings.EqualFold(strings.ReplaceAll(name, "_", "-"), known) {
			return true
		}
	}
	return false
}

// isOverrideField reports whether a server could read this query field as _method. PHP drops leading
// spaces and reads "." as "_", and several parsers read name[] as name.
func isOverrideField(field string) bool {
	name, _, _ := strings.Cut(field, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		name = decoded
	}
	if end := strings.IndexAny(name, "[\x00"); end >= 0 {
		name = name[:end]
	}
	name = strings.TrimSpace(name)
	return strings.EqualFold(name, "_method") || strings.EqualFold(name, ".method")
}
