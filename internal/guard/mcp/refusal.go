package mcp

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
	"github.com/umaauthz/rbac/umaauthz"
)

// The codes of JSON-RPC and of MCP. Where they have none, an error's code is its HTTP status.
const (
	codeParseError     = -32700
	codeInvalidRequest = -32600
	codeMethodNotFound = -32601
	codeInvalidParams  = -32602
	codeHeaderMismatch = -32020
)

const maxLabelBytes = 256

// A refusal is what the client is told. It never repeats an argument.
type refusal struct {
	status, code int
	message      string
}

func (r *refusal) Error() string { return r.message }

// withStatus is for a cause that has no code of its own.
func withStatus(status int, message string) *refusal { return &refusal{status, status, message} }

func malformed(code int, message string) *refusal {
	return &refusal{http.StatusBadRequest, code, message}
}

// byStatus describes a denial to the client, who must not see its detail.
func byStatus(status int) *refusal {
	message := "permission denied"
	switch status {
	case http.StatusUnauthorized:
		message = "the token is missing, expired, revoked, or not meant for this server"
	case http.StatusServiceUnavailable:
		message = "permissions cannot be checked now; try again"
	}
	return withStatus(status, message)
}

// byError is byStatus for an error of Identify or Filter.
func byError(err error) *refusal {
	if errors.Is(err, umaauthz.ErrInvalidToken) {
		return byStatus(http.StatusUnauthorized)
	}
	return byStatus(http.StatusServiceUnavailable)
}

// refuse answers a request whose verdict is a denial. problem is nil if that came from a check.
func (x *exchange) refuse(problem *refusal) {
	d := x.verdict.Decision
	x.Log.DebugContext(x.r.Context(), "refused", "request_id", x.verdict.RequestID, "reason", d.Reason, "detail", d.Detail)
	if d.Reason == umaauthz.ReasonInvalidToken && x.request.Token != "" { // A wrong audience or issuer in the set-up shows only here.
		x.badTokens.Do(func() {
			x.Log.InfoContext(x.r.Context(), "a token was refused; at most one a minute is logged at this level", "request_id", x.verdict.RequestID, "detail", d.Detail)
		})
	}
	// Why the rules refuse a name describes the set-up, so only the log gets it.
	if status := x.verdict.Refusal(x.w.Header(), false); problem == nil || problem.status == http.StatusForbidden {
		if problem = byStatus(status); status == http.StatusForbidden {
			problem.message += ": " + safetext.Excerpt(x.label, maxLabelBytes, x.request.Token)
		}
	}
	x.write(problem)
}

// write sends a refusal as the whole reply.
func (x *exchange) write(problem *refusal) {
	header, body := x.w.Header(), x.errorMessage(problem, x.message.ID)
	if problem.status == http.StatusUnauthorized {
		if header.Get("WWW-Authenticate") == "" {
			header.Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		}
		challenge(header, x.rules)
	}
	if problem.status == http.StatusNotFound && problem.code == http.StatusNotFound {
		// Some clients notice that their session has ended only if the body is no JSON-RPC error.
		http.Error(x.w, problem.message, problem.status)
		return
	}
	header.Del("Content-Encoding")
	header.Set("Content-Type", "application/json")
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set(guard.RequestIDHeader, x.verdict.RequestID)
	x.w.WriteHeader(problem.status)
	_, _ = x.w.Write(body)
}

func (x *exchange) errorMessage(problem *refusal, id []byte) []byte {
	data := fmt.Appendf(nil, `{"requestId":%s`, wire.Quote(x.verdict.RequestID))
	if d := x.verdict.Decision; !d.Allowed {
		data = fmt.Appendf(data, `,"reason":%q`, d.Reason)
	}
	return wire.Error(id, problem.code, problem.message, append(data, '}'))
}
