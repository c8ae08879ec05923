package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/umaauthz/rbac/internal/base/jsonfile"
	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/routes"
	"github.com/umaauthz/rbac/umaauthz"
)

const maxCheckBytes = 8 << 10

// badCheckBody repeats nothing of the body, where a token may have been put by mistake.
const badCheckBody = `the body must be JSON like {"resource":"rag","scope":"query"}: both strings, once each, and no other key; ` +
	`for a resource without scopes, give "no_scope":true in place of the scope`

// A checkReply is a Decision without its Detail. That is meant for operators, and anyone with a token
// can call this endpoint.
type checkReply struct {
	Allowed bool            `json:"allowed"`
	Reason  umaauthz.Reason `json:"reason"`
	Source  umaauthz.Source `json:"source"`
}

func (g *Gateway) check(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxCheckBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		writeError(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over the limit of %d bytes", maxCheckBytes))
		return
	}
	pair, ok := parsePair(body)
	if err != nil || !ok {
		writeError(w, http.StatusBadRequest, badCheckBody)
		return
	}
	defer keepOpen(r.Context())()
	v := guard.Guard{Authorizer: g.Authorizer}.Decide(g.inTrace(r.Context(), r.Header), guard.Call{
		Match:         routes.Match{Route: r.Pattern, Resource: pair.Resource, Scope: pair.Scope},
		Authorization: r.Header["Authorization"],
		RequestID:     r.Header.Get(guard.RequestIDHeader),
		Traceparent:   r.Header[guard.TraceparentHeader],
	})
	g.logRefusal(r.Context(), &v)
	status := http.StatusOK
	if !v.Decision.Allowed {
		status = v.Refusal(w.Header(), g.Always403)
	}
	serving.WriteJSON(w, status, checkReply{v.Decision.Allowed, v.Decision.Reason, v.Decision.Source})
}

// parsePair reads the request body. It avoids decoding into a struct, which would accept keys in any
// letter case, and take the last of two equal keys.
func parsePair(body []byte) (pair umaauthz.Pair, ok bool) {
	text, err := textfile.ReadFrom(bytes.NewReader(body), maxCheckBytes)
	if err != nil {
		return pair, false
	}
	doc, err := jsonfile.Parse(text)
	if err != nil {
		return pair, false
	}
	fields, _ := doc.Value.(map[string]any)
	resource, hasResource := fields["resource"].(string)
	scope, hasScope := fields["scope"].(string)
	if scope == umaauthz.NoScope {
		scope = "" // Only the field no_scope asks without a scope, so this is refused like any bad name.
	}
	if fields["no_scope"] == true {
		scope, hasScope = umaauthz.NoScope, true
	}
	return umaauthz.Pair{Resource: resource, Scope: scope}, hasResource && hasScope && len(fields) == 2
}
