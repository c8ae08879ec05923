package mcp

import "net/http"

// continueTrace puts the request's checks into the client's trace. The trace that a well-formed message
// names beats that of the headers, which may belong to the connection.
func (x *exchange) continueTrace(wellFormed bool) {
	if x.ContinueTrace == nil {
		return
	}
	ctx := x.ContinueTrace(x.r.Context(), x.r.Header)
	if wellFormed && x.message.Method != "" {
		inMessage := http.Header{}
		for _, name := range [...]string{"traceparent", "tracestate", "baggage"} {
			// Text would spoil the message over any other type, and tracing must not change a verdict.
			if field := x.message.Exactly("params", "_meta", name); field != nil && field.Raw()[0] == '"' {
				inMessage.Set(name, field.Text())
			}
		}
		ctx = x.ContinueTrace(ctx, inMessage)
	}
	x.r = x.r.WithContext(ctx)
}
