package otelauthz_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/baggage"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/authzen"
	"github.com/umaauthz/rbac/umaauthz/opa"
	"github.com/umaauthz/rbac/umaauthz/openfga"
	"github.com/umaauthz/rbac/umaauthz/otelauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a traced Authorizer, on a stand-in Keycloak in which bob holds rag#query alone.
type fixture struct {
	*umaauthz.Authorizer
	kc       *umaauthztest.Server
	bob      string
	spans    *tracetest.SpanRecorder
	provider *sdk.TracerProvider
}

func newFixture(t *testing.T, change func(*umaauthz.Config), opts ...otelauthz.Option) *fixture {
	f := &fixture{kc: umaauthztest.NewServer(t), spans: tracetest.NewSpanRecorder()}
	f.kc.Define("rag#ingest")
	f.kc.Grant("bob", "rag#query")
	f.bob = f.kc.Token(umaauthztest.User{Name: "bob", Claims: map[string]any{"email": "bob@example.com", "email_verified": true}})
	f.provider = sdk.NewTracerProvider(sdk.WithSpanProcessor(f.spans))
	cfg := f.kc.Config()
	cfg.Logger, cfg.Tracer = slog.New(slog.DiscardHandler), otelauthz.New(append(opts, otelauthz.WithTracerProvider(f.provider))...)
	if change != nil {
		change(&cfg)
	}
	var err error
	f.Authorizer, err = umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, f.Close(context.Background())) })
	return f
}

func text(attributes []attribute.KeyValue) string {
	set := attribute.NewSet(attributes...)
	return strings.ReplaceAll(set.Encoded(attribute.DefaultEncoder()), "authz.", "")
}

// want compares all that the spans since the last call say, so nothing else can be in them.
func (f *fixture) want(t *testing.T, lines ...string) []sdk.ReadOnlySpan {
	t.Helper()
	var got []string
	ended := f.spans.Ended()
	for _, span := range ended {
		line := span.Name() + " " + text(span.Attributes())
		if span.Status().Code == codes.Error {
			line += " failed: " + span.Status().Description
		}
		got = append(got, line)
		for _, event := range span.Events() {
			got = append(got, text(event.Attributes))
		}
	}
	if !slices.Equal(got, lines) {
		t.Fatalf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(lines, "\n"))
	}
	f.spans.Reset()
	return ended
}

func traceparent(span sdk.ReadOnlySpan) string {
	return fmt.Sprintf("00-%s-%s-01", span.SpanContext().TraceID(), span.SpanContext().SpanID())
}

func TestOnlyACheckThatLeavesTheProcessHasASpan(t *testing.T) {
	f := newFixture(t, nil)
	ctx, parent := f.provider.Tracer("test").Start(t.Context(), "request")
	f.Require(ctx, f.bob, "rag", "query")
	span := f.want(t, "authz.check allowed=true,outage=false,reason=OK,requests=1,resource=rag,scope=query,source=keycloak")[0]
	if sent := f.kc.Requests()[0].Header.Get("Traceparent"); sent != traceparent(span) || !span.Parent().Equal(parent.SpanContext()) {
		t.Errorf("Keycloak got %q, from a span under %v", sent, span.Parent())
	}
	if got := traceid.From(ctx); got != parent.SpanContext().TraceID().String() || traceid.From(t.Context()) != "" {
		t.Errorf("the audit trail would get the trace id %q", got)
	}

	f.Require(ctx, f.bob, "rag", "query")
	f.CheckAll(ctx, umaauthz.Request{Token: f.bob}, []umaauthz.Pair{{Resource: "rag", Scope: "query"}})
	f.Require(ctx, f.bob, "no such name", "query")
	f.Require(ctx, "", "rag", "query")
	f.Authenticate(ctx, umaauthz.Request{Token: f.bob})
	f.want(t)

	f.Check(ctx, umaauthz.Request{Token: f.bob, Resource: "rag", Scope: "ingest"})
	f.want(t, "authz.check allowed=false,outage=false,reason=DENY_NO_CAPABILITY,requests=1,resource=rag,scope=ingest,source=keycloak")
	f.kc.Reply(http.StatusBadGateway, "bob@example.com")
	f.Require(ctx, f.bob, "rag", "ingest")
	f.want(t, "authz.check allowed=false,outage=true,reason=DENY_PDP_UNAVAILABLE,requests=1,resource=rag,scope=ingest,source=local failed: DENY_PDP_UNAVAILABLE")
}

func TestTheSpanHasTheReasonAfterAnOverride(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.BootstrapAdminEmails = []string{"bob@example.com"} })
	f.Require(t.Context(), f.bob, "rag", "ingest")
	f.want(t, "authz.check allowed=true,outage=false,reason=OK_BOOTSTRAP_ADMIN,requests=1,resource=rag,scope=ingest,source=local")
}

func TestANameLosesItsEmailOrToken(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.NameRules = umaauthz.NameRulesKeycloak })
	const opaque = "an-opaque-token-of-some-length"
	for name, want := range map[string]string{
		"mailbox:bob@example.com": "mailbox:[redacted]", "bob%40example.com:inbox": "[redacted]", "doc:" + opaque: "doc:[redacted]",
	} {
		f.Require(t.Context(), opaque, name, "bob@example.com")
		f.want(t, "authz.check allowed=false,outage=false,reason=DENY_INVALID_TOKEN,requests=1,resource="+want+",scope=[redacted],source=keycloak")
	}
}

func TestABatchHasOneSpanWithThePairsThatWereAsked(t *testing.T) {
	f := newFixture(t, nil)
	f.kc.Grant("bob", "rag#read")
	req := umaauthz.Request{Token: f.bob}
	f.Require(t.Context(), f.bob, "rag", "read")
	f.spans.Reset()
	pairOf := func(scope string) umaauthz.Pair { return umaauthz.Pair{Resource: "rag", Scope: scope} }
	want := []string{
		"authz.batch pairs=2,pairs_denied=1,requests=2",
		"allowed=false,outage=false,reason=DENY_NO_CAPABILITY,resource=rag,scope=ingest,source=keycloak",
		"allowed=true,outage=false,reason=OK,resource=rag,scope=query,source=keycloak",
	}
	f.CheckAll(t.Context(), req, []umaauthz.Pair{pairOf("query"), pairOf("read"), pairOf("ingest"), pairOf("query"), pairOf("no name")})
	f.want(t, want...)
	f.Forget(f.bob)
	_, err := umaauthz.Filter(t.Context(), f.Authorizer, req, []string{"query", "ingest"}, pairOf)
	must(t, err)
	f.want(t, want...)

	var many []umaauthz.Pair
	for i := range 450 {
		many = append(many, umaauthz.Pair{Resource: fmt.Sprint("doc:", i), Scope: "read"})
		f.kc.Define(many[i].String())
	}
	f.CheckAll(t.Context(), req, many)
	if spans := f.spans.Ended(); len(spans) != 1 || len(spans[0].Events()) != 100 || !strings.HasPrefix(text(spans[0].Attributes()), "pairs=450,pairs_denied=450,") {
		t.Errorf("got %d spans for a long list", len(spans))
	}
}

func TestPermissionsHasASpan(t *testing.T) {
	f := newFixture(t, nil)
	_, err := f.Permissions(t.Context(), umaauthz.Request{Token: f.bob})
	must(t, err)
	f.want(t, "authz.permissions outage=false,reason=OK,requests=1,source=keycloak")
	f.kc.Reply(http.StatusBadGateway, "")
	_, _ = f.Permissions(t.Context(), umaauthz.Request{Token: f.bob})
	f.want(t, "authz.permissions outage=true,reason=DENY_PDP_UNAVAILABLE,requests=1,source=local failed: DENY_PDP_UNAVAILABLE")
}

func TestACheckThatJoinsARequestHasItsOwnSpan(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.Timeout = time.Minute })
	f.kc.Hang()
	var checks sync.WaitGroup
	checks.Go(func() { f.Require(t.Context(), f.bob, "rag", "query") })
	testenv.Eventually(t, "the request", func() bool { return len(f.kc.Requests()) == 1 })
	ctx, giveUp := context.WithCancel(t.Context())
	checks.Go(func() { f.Require(ctx, f.bob, "rag", "query") })
	testenv.Eventually(t, "the second check", func() bool { return len(f.spans.Started()) == 2 })
	giveUp()
	testenv.Eventually(t, "its end", func() bool { return len(f.spans.Ended()) == 1 })
	must(t, f.Close(t.Context()))
	checks.Wait()
	const line = "authz.check allowed=false,outage=false,reason=DENY_PDP_UNAVAILABLE,requests=%d,resource=rag,scope=query,source=local failed: DENY_PDP_UNAVAILABLE"
	f.want(t, fmt.Sprintf(line, 0), fmt.Sprintf(line, 1))
}

func TestOtherEnginesGetTheTraceAndBaggageOnlyOnRequest(t *testing.T) {
	sent := make(chan http.Header, 1)
	engine := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		sent <- r.Header
		_, _ = io.WriteString(w, `{"result":true,"allowed":true,"decision":true}`)
	}))
	defer engine.Close()
	viaOPA, err := opa.New(opa.Config{Endpoint: engine.URL + "/v1/data/allow"})
	must(t, err)
	viaFGA, err := openfga.New(openfga.Config{URL: engine.URL, StoreID: "01ARZ3NDEKTSV4RRFFQ69G5FAV", ModelID: "01ARZ3NDEKTSV4RRFFQ69G5FAW"})
	must(t, err)
	viaAuthZEN, err := authzen.New(authzen.Config{URL: engine.URL})
	must(t, err)
	bag, err := baggage.Parse("team=blue")
	must(t, err)
	both := otelauthz.WithPropagator(propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, propagation.Baggage{}))
	for source, backend := range map[string]umaauthz.Backend{"opa": viaOPA, "openfga": viaFGA, "authzen": viaAuthZEN} {
		for wantBaggage, opts := range map[string][]otelauthz.Option{"": nil, "team=blue": {both}} {
			f := newFixture(t, func(cfg *umaauthz.Config) { cfg.Backend = backend }, opts...)
			f.Require(baggage.ContextWithBaggage(t.Context(), bag), f.bob, "doc:d1", "read")
			span := f.want(t, "authz.check allowed=true,outage=false,reason=OK,requests=1,resource=doc:d1,scope=read,source="+source)[0]
			if header := <-sent; header.Get("Traceparent") != traceparent(span) || header.Get("Baggage") != wantBaggage {
				t.Errorf("%s got %v", source, header)
			}
		}
	}
}

type inProcess struct{}

func (inProcess) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: "table", InProcess: true}
}

func (inProcess) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{Allowed: true}, nil
}

func TestAnEngineInProcessHasNoSpan(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) {
		cfg.Engines = []umaauthz.Engine{{Keycloak: true, Resources: []string{"rag"}}, {Backend: inProcess{}}}
	})
	if d := f.Require(t.Context(), f.bob, "doc", "read"); !d.Allowed {
		t.Fatal(d)
	}
	f.want(t)
	f.Require(t.Context(), f.bob, "rag", "query")
	f.want(t, "authz.check allowed=true,outage=false,reason=OK,requests=1,resource=rag,scope=query,source=keycloak")
}

// A brokenTracer panics at the start of a check, and at the end of a batch.
type brokenTracer struct{}

func (brokenTracer) Start(ctx context.Context, call string) (context.Context, func([]umaauthz.Observation)) {
	if call == "check" {
		panic("at the start")
	}
	return ctx, func([]umaauthz.Observation) { panic("at the end") }
}

func TestAPanicInATracerChangesNoDecision(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.Tracer, cfg.DisableCache = brokenTracer{}, true })
	all := f.CheckAll(t.Context(), umaauthz.Request{Token: f.bob}, []umaauthz.Pair{{Resource: "rag", Scope: "query"}})
	if one := f.Require(t.Context(), f.bob, "rag", "query"); !one.Allowed || !all[0].Allowed {
		t.Errorf("got %v and %v", one, all)
	}
}
