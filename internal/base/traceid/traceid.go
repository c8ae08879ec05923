// Package traceid carries the id of a request's trace from the guards to the audit trail, so that
// neither has to link OpenTelemetry.
package traceid

import (
	"context"
	"strings"
	"sync/atomic"
)

// Header names the HTTP header, and the gRPC metadata, that Parse reads.
const Header = "traceparent"

type key struct{}

var tracer atomic.Pointer[func(context.Context) string]

// Register lets a tracing library name the trace of a context. Its answer beats the id given to With,
// unless it is empty.
func Register(active func(context.Context) string) { tracer.Store(&active) }

// With returns a context that carries the id. An empty id changes nothing.
func With(ctx context.Context, id string) context.Context {
	if id == "" {
		return ctx
	}
	return context.WithValue(ctx, key{}, id)
}

// From returns the context's trace id, or "" if it has none.
func From(ctx context.Context) string {
	if active := tracer.Load(); active != nil {
		if id := (*active)(ctx); id != "" {
			return id
		}
	}
	id, _ := ctx.Value(key{}).(string)
	return id
}

// Parse returns the trace id in the values of a W3C traceparent header, such as
// "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01". It returns "" unless there is exactly one
// value and that is valid.
func Parse(values ...string) string {
	const size = 55
	if len(values) != 1 {
		return ""
	}
	text := strings.Trim(values[0], " \t")
	if len(text) < size || text[2] != '-' || text[35] != '-' || text[52] != '-' {
		return ""
	}
	version, trace, parent, flags, rest := text[:2], text[3:35], text[36:52], text[53:size], text[size:]
	switch {
	case !isHex(version), !Valid(trace), !isHex(parent), !isHex(flags):
		return ""
	case version == "ff", isZero(parent):
		return ""
	case rest != "" && (version == "00" || rest[0] != '-'): // Only a later version may add fields.
		return ""
	}
	return trace
}

// Valid reports whether id is a trace id: 32 hex digits in lower case, not all of them zero.
func Valid(id string) bool { return len(id) == 32 && isHex(id) && !isZero(id) }

func isHex(text string) bool  { return strings.Trim(text, "0123456789abcdef") == "" }
func isZero(text string) bool { return strings.Trim(text, "0") == "" }
