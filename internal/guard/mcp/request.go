package mcp

import (
	"encoding/base64"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

const (
	maxBodyBytes = 16 << 20
	// smallBody is how much is read without a valid token, to name the call in the audit trail.
	smallBody = 64 << 10
	// maxHeldBytes is shared by all requests under way, for their bytes past smallBody.
	maxHeldBytes = 128 << 20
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
	mediaType, params, err := mime.ParseMediaType(types[0])
	charset, stated := params["charset"]
	return err == nil && mediaType == "application/json" && (!stated || strings.EqualFold(charset, "utf-8"))
}

func isEncoded(header http.Header) bool {
	encodings := header["Content-Encoding"]
	return len(encodings) > 1 || len(encodings) == 1 && encodings[0] != "identity"
}

// checkHeaders refuses those that a server could read differently than we do. CGI and servers modelled
// on it take "_" for "-".
func checkHeaders(header http.Header) *refusal {
	for name, values := range header {
		dashed := name
		if strings.Contains(name, "_") {
			dashed = http.CanonicalHeaderKey(strings.ReplaceAll(name, "_", "-"))
		}
		ours := strings.HasPrefix(dashed, "Mcp-") || dashed == lastEventHeader
		if ours && (len(values) > 1 || dashed != name && !strings.HasPrefix(name, "Mcp-Param-")) {
			return malformed(codeHeaderMismatch, `a header of the protocol is repeated, or spelt with "_"`)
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
		if len(sent) > 0 && mirror.body != "" && sent[0] != mirror.body && (mirror.header != nameHeader || sent[0] != inBase64(mirror.body)) {
			return malformed(codeHeaderMismatch, "the header "+mirror.header+" does not match the body")
		}
	}
	return nil
}

// inBase64 is how a header carries a value that is not plain ASCII.
func inBase64(value string) string {
	return "=?base64?" + base64.StdEncoding.EncodeToString([]byte(value)) + "?="
}

// readBody takes memory as the bytes arrive, so that a client cannot hold more than it has sent.
func (x *exchange) readBody() *refusal {
	if x.ClientTimeout > 0 {
		_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(x.ClientTimeout))
	}
	tooLarge := func() *refusal {
		return &refusal{http.StatusRequestEntityTooLarge, codeInvalidRequest, "the body is larger than " + textfile.Size(maxBodyBytes)}
	}
	if x.r.ContentLength > maxBodyBytes {
		return tooLarge()
	}
	x.body = make([]byte, 0, min(max(x.r.ContentLength+1, 512), smallBody))
	for {
		n, err := x.r.Body.Read(x.body[len(x.body):cap(x.body)])
		switch x.body = x.body[:len(x.body)+n]; {
		case len(x.body) > maxBodyBytes:
			return tooLarge()
		case errors.Is(err, io.EOF):
			x.unread = http.NoBody
			return nil
		case err != nil:
			return malformed(codeParseError, "the body ends too soon, or comes too slowly")
		case len(x.body) == cap(x.body) && !x.growBody():
			return &refusal{http.StatusServiceUnavailable, http.StatusServiceUnavailable, "too many large requests are under way; try again"}
		}
	}
}

func (x *exchange) growBody() (ok bool) {
	size := min(2*len(x.body), maxBodyBytes+1)
	if more := int64(size-smallBody) - x.held; more > 0 {
		if !x.caller.Known || !x.bodies.TryAcquire(more) {
			return false
		}
		x.held += more
	}
	x.body = append(make([]byte, 0, size), x.body...)
	return true
}

func (x *exchange) releaseBody() {
	if x.held > 0 {
		x.bodies.Release(x.held)
	}
}
