// Package tracing sets up OpenTelemetry for rbacctl's servers, from the standard OTEL_ variables.
package tracing

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"golang.org/x/time/rate"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/otelauthz"
)

// flushTimeout is all that a dead collector can add to a shutdown.
const flushTimeout = 2 * time.Second

// Tracing is what a server needs to take part in traces. While tracing is off, its fields are nil.
type Tracing struct {
	Checks umaauthz.Tracer
	// Continue returns a context in the trace that the headers name. If they name none, it returns ctx.
	Continue func(ctx context.Context, header http.Header) context.Context
	// Work starts a span for something that no request caused.
	Work func(ctx context.Context, name string) (_ context.Context, end func(error))

	provider *sdk.TracerProvider
	warn     func(error)
}

// Start contacts nobody. A bad setting only turns tracing off, with a warning, because platforms set
// these variables for all their programs, and a guard that does not start refuses every request.
func Start(ctx context.Context, a *app.App, log *slog.Logger, service string) *Tracing {
	env := readEnv(a)
	t, seldom := &Tracing{}, rate.Sometimes{Interval: time.Minute}
	if !env.asksForTraces() {
		return t
	}
	t.warn = func(err error) {
		seldom.Do(func() {
			log.Warn("traces may be lost; check the collector and the OTEL_ variables", "error", env.safe(err))
		})
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(t.warn))
	var err error
	if t.provider, err = newProvider(ctx, env, cmp.Or(service, "rbacctl")); err != nil {
		log.Warn("tracing is off", "error", env.safe(err))
		return t
	}
	propagator := newPropagator(env, log)
	t.Checks = otelauthz.New(otelauthz.WithTracerProvider(t.provider), otelauthz.WithPropagator(propagator))
	t.Continue = func(ctx context.Context, header http.Header) context.Context {
		return propagator.Extract(ctx, propagation.HeaderCarrier(header))
	}
	spans := t.provider.Tracer("github.com/umaauthz/rbac/cmd/rbacctl")
	t.Work = func(ctx context.Context, name string) (context.Context, func(error)) {
		ctx, span := spans.Start(ctx, name)
		sending := httpx.WithTrace(ctx, func(header http.Header) { propagator.Inject(ctx, propagation.HeaderCarrier(header)) })
		return sending, func(err error) {
			if err != nil {
				span.SetStatus(codes.Error, "") // The error's text can quote a server.
			}
			span.End()
		}
	}
	log.Info("tracing", "protocol", env.protocol())
	return t
}

// Close sends the spans that are left, even after ctx has ended.
func (t *Tracing) Close(ctx context.Context) {
	if t.provider == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	if err := t.provider.Shutdown(ctx); err != nil {
		t.warn(err)
	}
}
