package mcp

import (
	"encoding/base64"
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

// These are in canonical form.
const (
	sessionHeader   = "Mcp-Session-Id"
	versionHeader   = "Mcp-Protocol-Version"
	methodHeader    = "Mcp-Method"
	nameHeader      = "Mcp-Name"
	lastEventHeader = "Last-Event-Id"
)

// read fills in the body and the message, as far as it can.
func (x *exchange) read() *refusal {
	x.message, x.unread = &wire.Message{}, x.r.Body
	switch x.r.Method {
	case http.MethodPost:
	case http.MethodGet, http.MethodDelete:
		if x.r.ContentLength != 0 {
			return malformed(codeInvalidRequest, "only a POST may have a body")
		}
		return checkHeaders(x.r.Header)
	default:
		x.w.Header().Set("Allow", "GET, POST, DELETE")
		return &refusal{http.StatusMethodNotAllowed, codeInvalidRequest, "the HTTP method must be GET, POST or DELETE"}
	}
	if problem := x.readBody(); problem != nil {
		return problem
	}
	var err error
	if x.message, err = wire.ParseRequest(x.body); x.message.Method != "" {
		x.label = x.message.Method
	}
	switch {
	case !isPlainJSON(x.r.Header):
		return &refusal{http.StatusUnsupportedMediaType, codeInvalidRequest, "the body must be application/json in UTF-8, and not compressed"}
	case errors.Is(err, wire.ErrNotJSON):
		return malformed(codeParseError, err.Error())
	case err != nil:
		return malformed(codeInvalidRequest, err.Error())
	}
	return checkHeaders(x.r.Header)
}

func isPlainJSON(header http.Header) bool {
	types := header["Content-Type"]
	if len(types) != 1 || isEncoded(header) {
		return false
	}
	if types[0] == "application/json" {
		return true
	}
	if strings.Contains(types[0], "*") { // Go lets "charset*" replace "charset", and other parsers do not.
		return false
	}
	mediaType, params, err := mime.ParseMediaType(types[0])
	charset, stated := params["charset"]
	return err == nil && mediaType == "application/json" && (!stated || strings.EqualFold(charset, "utf-8"))
}

func isEncoded(header http.Header) bool {
	encodings := header["Content-Encoding"]
	return len(encodings) > 1 || len(encodings) == 1 && encodings[0] != "identity"
}

// checkHeaders refuses those that a server could read differently than we do. CGI and servers modelled
// on it take "_" for "-", and PHP takes "." too.
func checkHeaders(header http.Header) *refusal {
	for name, values := range header {
		dashed := name
		if strings.ContainsAny(name, "_.") {
			dashed = http.CanonicalHeaderKey(strings.NewReplacer("_", "-", ".", "-").Replace(name))
		}
		ours := strings.HasPrefix(dashed, "Mcp-") || dashed == lastEventHeader
		if ours && (len(values) > 1 || dashed != name && !strings.HasPrefix(name, "Mcp-Param-")) {
			return malformed(codeHeaderMismatch, `a header of the protocol is repeated, or spelt with "_" or "."`)
		}
	}
	return nil
}

// checkMirrors compares the headers that repeat the body. We decide on the body, but a load balancer or
// the server may go by them. Whether they must be there is left to the server.
func (x *exchange) checkMirrors(name string) *refusal {
	version := x.message.Field("params").Field("_meta").Field(wire.ProtocolVersion).Text()
	for _, mirror := range [...]struct{ header, body string }{{methodHeader, x.message.Method}, {nameHeader, name}, {versionHeader, version}} {
		sent := x.r.Header[mirror.header]
		if len(sent) > 0 && (mirror.body != "" || mirror.header == methodHeader) && sent[0] != mirror.body && (mirror.header != nameHeader || sent[0] != inBase64(mirror.body)) {
			return malformed(codeHeaderMismatch, "the header "+mirror.header+" does not match the body")
		}
	}
	return nil
}

// inBase64 is how a header carries a value that is not plain ASCII.
func inBase64(value string) string {
	return "=?base64?" + base64.StdEncoding.EncodeToString([]byte(value)) + "?="
}
