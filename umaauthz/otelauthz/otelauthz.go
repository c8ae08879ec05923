// Package otelauthz shows an Authorizer's work in OpenTelemetry's traces:
//
//	cfg.Tracer = otelauthz.New()
//	authz, err := umaauthz.New(cfg)
//
// Each call that asks a remote engine gets a span, and the engine gets its trace context. A cache hit
// and a decision in process get none. No span holds a token, an email address or a decision's detail.
package otelauthz

import (
	"context"
	"net/http"
	"sync/atomic"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/umaauthz"
)

const scopeName = "github.com/umaauthz/rbac/umaauthz/otelauthz"

// An Option changes a default of New.
type Option func(*options)

type options struct {
	provider   trace.TracerProvider
	propagator propagation.TextMapPropagator
}

// WithTracerProvider replaces the default, which is the global provider.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return func(o *options) { o.provider = provider }
}

// WithPropagator says what goes on to the engine. The default is W3C Trace Context alone, and not the
// global propagator, because that often passes on whatever baggage a caller has sent.
func WithPropagator(propagator propagation.TextMapPropagator) Option {
	return func(o *options) { o.propagator = propagator }
}

// New returns a value for Config.Tracer, which several Authorizers may share. From then on, extended
// audit events take their trace id from the active span.
func New(opts ...Option) umaauthz.Tracer {
	var o options
	for _, set := range opts {
		set(&o)
	}
	if o.provider == nil {
		o.provider = otel.GetTracerProvider()
	}
	if o.propagator == nil {
		o.propagator = propagation.TraceContext{}
	}
	traceid.Register(activeTrace)
	return &tracer{o.provider.Tracer(scopeName), o.propagator}
}

func activeTrace(ctx context.Context) string {
	if active := trace.SpanContextFromContext(ctx); active.HasTraceID() {
		return active.TraceID().String()
	}
	return ""
}

type tracer struct {
	spans      trace.Tracer
	propagator propagation.TextMapPropagator
}

func (t *tracer) Start(ctx context.Context, call string) (context.Context, func([]umaauthz.Observation)) {
	ctx, span := t.spans.Start(ctx, "authz."+call, trace.WithSpanKind(trace.SpanKindClient))
	var requests atomic.Int64
	sending := httpx.WithTrace(ctx, func(header http.Header) {
		requests.Add(1)
		t.propagator.Inject(ctx, propagation.HeaderCarrier(header))
	})
	return sending, func(results []umaauthz.Observation) {
		if span.IsRecording() {
			span.SetAttributes(attribute.Int64("authz.requests", requests.Load()))
			describe(span, call, results)
		}
		span.End()
	}
}
