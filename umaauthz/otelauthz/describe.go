package otelauthz

import (
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/umaauthz/rbac/umaauthz"
)

// maxEvents is below the SDK's default limit of 128, at which it would drop the first events.
const maxEvents = 100

// describe puts a call's decisions into its span. A denial is an answer, so only the lack of one is an error.
func describe(span trace.Span, call string, results []umaauthz.Observation) {
	var allowed, denied []*umaauthz.Observation
	for i := range results {
		d := &results[i].Decision
		if d.Allowed {
			allowed = append(allowed, &results[i])
		} else {
			denied = append(denied, &results[i])
		}
		if d.Reason == umaauthz.ReasonPDPUnavailable {
			span.SetStatus(codes.Error, string(d.Reason))
		}
	}
	if call != "batch" && len(results) == 1 {
		span.SetAttributes(attributesOf(&results[0])...)
		return
	}
	span.SetAttributes(attribute.Int("authz.pairs", len(results)), attribute.Int("authz.pairs_denied", len(denied)))
	// Denials come first, because they are what a reader looks for in a list that is cut short.
	for _, o := range append(denied, allowed...)[:min(len(results), maxEvents)] {
		span.AddEvent("authz.decision", trace.WithAttributes(attributesOf(o)...))
	}
}

func attributesOf(o *umaauthz.Observation) []attribute.KeyValue {
	attributes := append(make([]attribute.KeyValue, 0, 6),
		attribute.String("authz.reason", string(o.Decision.Reason)),
		attribute.String("authz.source", string(o.Decision.Source)),
		attribute.Bool("authz.outage", o.Decision.Outage),
	)
	if o.Resource == "" { // A listing has no pair, and allows nothing.
		return attributes
	}
	return append(attributes,
		attribute.String("authz.resource", withoutEmail(o.Resource)),
		attribute.String("authz.scope", withoutEmail(o.Scope)),
		attribute.Bool("authz.allowed", o.Decision.Allowed),
	)
}

// withoutEmail keeps only the type of a name such as "mailbox:bob@example.com", which Keycloak's name
// rules take. A name that comes from a URI may spell the "@" as "%40".
func withoutEmail(name string) string {
	at := strings.Index(strings.ReplaceAll(name, "%40", "@@@"), "@")
	if at < 0 {
		return name
	}
	return name[:strings.IndexByte(name[:at], ':')+1] + "[redacted]"
}
