package tracing

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"go.opentelemetry.io/contrib/propagators/b3"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"

	"github.com/umaauthz/rbac/internal/base/httpx"
)

// newProvider leaves the sampler, the limits and most of the exporter's settings to the SDK. Its queue
// drops spans when it is full, so a check never waits for the collector.
func newProvider(ctx context.Context, e env, service string) (*sdk.TracerProvider, error) {
	if err := settleEndpoint(e); err != nil {
		return nil, err
	}
	defer e.lend()()
	exporter, err := newExporter(ctx, e)
	if err != nil {
		return nil, err
	}
	self, err := resource.New(ctx,
		resource.WithAttributes(attribute.String("service.name", service)), resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err != nil {
		otel.Handle(err) // The attributes that could be read still serve.
	}
	return sdk.NewTracerProvider(sdk.WithBatcher(exporter), sdk.WithResource(self)), nil
}

// settleEndpoint fills in the standard's default, and refuses a bad URL, in whose place the SDK would
// send spans and keys to localhost.
func settleEndpoint(e env) error {
	name := e.otlp("ENDPOINT")
	switch {
	case e[name] != "":
	case e.protocol() == "grpc":
		e[name] = "http://localhost:4317"
	default:
		e[name] = "http://localhost:4318"
	}
	if _, err := httpx.ParseURL(e[name]); err != nil {
		return fmt.Errorf("%s %w", name, err)
	}
	return nil
}

func newExporter(ctx context.Context, e env) (sdk.SpanExporter, error) {
	if exporter := e.word("OTEL_TRACES_EXPORTER"); exporter != "" && exporter != "otlp" {
		return nil, errors.New("OTEL_TRACES_EXPORTER must be otlp or none")
	}
	switch e.protocol() {
	case "http/protobuf":
		return otlptracehttp.New(ctx)
	case "grpc":
		return otlptracegrpc.New(ctx)
	}
	return nil, fmt.Errorf("%s must be http/protobuf or grpc", e.otlp("PROTOCOL"))
}

// newPropagator leaves baggage out of the default, or any caller could send what they like to the engine.
func newPropagator(e env, log *slog.Logger) propagation.TextMapPropagator {
	var chosen []propagation.TextMapPropagator
	for name := range strings.SplitSeq(e.word("OTEL_PROPAGATORS"), ",") {
		switch strings.TrimSpace(name) {
		case "tracecontext":
			chosen = append(chosen, propagation.TraceContext{})
		case "baggage":
			chosen = append(chosen, propagation.Baggage{})
		case "b3":
			chosen = append(chosen, b3.New(b3.WithInjectEncoding(b3.B3SingleHeader)))
		case "b3multi":
			chosen = append(chosen, b3.New(b3.WithInjectEncoding(b3.B3MultipleHeader)))
		case "none":
			return propagation.NewCompositeTextMapPropagator()
		case "":
		default:
			log.Warn("OTEL_PROPAGATORS takes tracecontext, baggage, b3, b3multi and none", "ignored", name)
		}
	}
	if len(chosen) == 0 {
		return propagation.TraceContext{}
	}
	return propagation.NewCompositeTextMapPropagator(chosen...)
}
