package grpcauthz_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/grpcauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	servedEve   = "true OK eve"
	denied      = "PermissionDenied DENY_NO_CAPABILITY"
	unlisted    = "PermissionDenied DENY_RESOURCE_UNKNOWN"
	badToken    = "Unauthenticated DENY_INVALID_TOKEN"
	unavailable = "Unavailable DENY_PDP_UNAVAILABLE"
)

func TestCodes(t *testing.T) {
	keycloak, eve, dave := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, wholeService)
	f.expect(eve, "", servedEve)
	f.expect(dave, "", denied)
	f.expect(t.Context(), "", badToken)
	f.expect(bearer(t.Context(), "junk"), "", badToken)
	f.expect(bearer(eve, "second"), "", badToken)
	keycloak.Down()
	f.expect(dave, "", unavailable)
}

func TestMethodWinsOverService(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{},
		grpcauthz.Route{Path: wholeService.Path, Public: true},
		grpcauthz.Route{Path: unaryCall, Resource: "admin_ui", Scope: "admin"})
	equal(t, f.unary(eve, ""), denied)
	equal(t, f.open(eve)(""), "false  ")
	equal(t, f.open(bearer(eve, "second"))(""), unlisted)
}

func TestMethodFillsTheResource(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	keycloak.Grant("eve", "rpc:UnaryCall#call")
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, grpcauthz.Route{Path: wholeService.Path, Resource: "rpc:{method}", Scope: "call"})
	equal(t, f.unary(eve, ""), servedEve)
	equal(t, f.open(eve)(""), denied)
}

func TestMisspeltCaseDoesNotFallToTheService(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, wholeService,
		grpcauthz.Route{Path: "/grpc.testing.TestService/unaryCall", Resource: "admin_ui", Scope: "admin"})
	equal(t, f.unary(eve, ""), unlisted)
}

func TestPublicMethodTouchesNothing(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, grpcauthz.Route{Path: "/grpc.health.v1.Health/{method}", Public: true})
	for _, ctx := range []context.Context{eve, t.Context()} {
		_, err := grpc_health_v1.NewHealthClient(f.conn).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
		must(t, err)
	}
	equal(t, len(keycloak.Requests()), 0)
	equal(t, len(f.trail()), 0)
}

func TestAuthenticatedMethod(t *testing.T) {
	keycloak, _, dave := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, grpcauthz.Route{Path: wholeService.Path, Authenticated: true})
	f.awaitKeys()
	f.expect(dave, "", "true OK dave")
	f.expect(t.Context(), "", badToken)
	f.expect(bearer(t.Context(), "junk"), "", badToken)
	equal(t, len(keycloak.Requests()), 0)
	f.expect(dave, "agent:mine", denied)
}

func TestClientFrom(t *testing.T) {
	keycloak, _, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, wholeService)
	token := keycloak.Token(umaauthztest.User{Name: "eve", Claims: map[string]any{"azp": "agent"}})
	ctx := metadata.NewIncomingContext(t.Context(), metadata.Pairs("authorization", "Bearer "+token))
	client, err := f.interceptors.Unary(ctx, nil, &grpc.UnaryServerInfo{FullMethod: unaryCall},
		func(ctx context.Context, _ any) (any, error) { return grpcauthz.ClientFrom(ctx), nil })
	must(t, err)
	equal(t, client, any("agent"))
}

func TestTrail(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, wholeService)
	named := metadata.AppendToOutgoingContext(eve, "x-request-id", "r-1")
	f.expect(named, "", servedEve)
	f.interceptors.SetRoutes(nil)
	var ofUnary, ofStream metadata.MD
	equal(t, f.unary(eve, "", grpc.Trailer(&ofUnary)), unlisted)
	equal(t, f.open(named, grpc.Trailer(&ofStream))(""), unlisted)
	equal(t, fmt.Sprint(ofStream["x-request-id"]), "[r-1]")

	var got []string
	for _, e := range f.trail() {
		got = append(got, fmt.Sprint(e.Allowed, " ", e.Route, " ", e.RequestID))
	}
	equal(t, fmt.Sprint(got), fmt.Sprint([]string{
		"true " + unaryCall + " r-1", "true " + streamCall + " r-1",
		"false " + unaryCall + " " + ofUnary["x-request-id"][0], "false " + streamCall + " r-1",
	}))
}

func TestFurtherChecks(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, wholeService)
	f.expect(eve, "agent:mine", servedEve)
	f.expect(eve, "agent:other", denied)
	f.expect(eve, "agent:mine#x", unlisted)

	ctx := metadata.NewIncomingContext(t.Context(), outgoing(metadata.AppendToOutgoingContext(eve, "x-request-id", "r-2")))
	got, err := f.interceptors.Unary(ctx, nil, &grpc.UnaryServerInfo{FullMethod: unaryCall}, func(ctx context.Context, _ any) (any, error) {
		all := grpcauthz.CheckAll(ctx, []umaauthz.Pair{{Resource: "agent:mine", Scope: "view"}, {Resource: "agent:other", Scope: "view"}})
		return fmt.Sprintln(grpcauthz.RequestIDFrom(ctx), all[0].Allowed, all[1].Allowed), nil
	})
	must(t, err)
	equal(t, got, "r-2 true false\n")
	equal(t, grpcauthz.Check(t.Context(), "rag", "query").Allowed, false)
	equal(t, status.Code(grpcauthz.Err(t.Context(), umaauthz.Decision{})), codes.PermissionDenied)
}

func outgoing(ctx context.Context) metadata.MD {
	md, _ := metadata.FromOutgoingContext(ctx)
	return md
}

func TestStreamIsCheckedOnce(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	cfg := keycloak.Config()
	cfg.DisableCache = true
	f := serve(t, cfg, grpcauthz.Options{}, wholeService)
	exchange := f.open(eve)
	equal(t, exchange("agent:mine"), servedEve)
	keycloak.Revoke("eve", "rag#query", "agent:mine#view")
	equal(t, exchange(""), servedEve)
	equal(t, exchange("agent:mine"), denied)
	f.expect(eve, "", denied)
}

// A client makes up these codes by itself, so they are read where the server's own interceptors see them.
func TestEndedContextKeepsItsCode(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	open := wholeService
	open.FailOpen = true
	f := serve(t, keycloak.Config(), grpcauthz.Options{AlwaysPermissionDenied: true}, open)
	f.awaitKeys()
	keycloak.Hang()
	incoming := metadata.NewIncomingContext(t.Context(), outgoing(eve))
	late, stop := context.WithTimeout(incoming, 20*time.Millisecond)
	defer stop()
	cancelled, cancel := context.WithCancel(incoming)
	cancel()
	for want, ctx := range map[codes.Code]context.Context{codes.DeadlineExceeded: late, codes.Canceled: cancelled} {
		_, err := f.interceptors.Unary(ctx, nil, &grpc.UnaryServerInfo{FullMethod: unaryCall}, func(context.Context, any) (any, error) {
			return nil, errors.New("served")
		})
		equal(t, status.Code(err), want)
	}
}

// A server with an UnknownServiceHandler passes on whatever name the client sent.
func TestOddNamesReachNoPublicRow(t *testing.T) {
	keycloak, _, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{},
		grpcauthz.Route{Path: "/a.S/{method}", Public: true}, grpcauthz.Route{Path: "/a.S/Drop", Resource: "rag", Scope: "admin"})
	for _, name := range []string{"", "a.S/Drop", "//a.S/Drop", "/a.S/drop", "/a.S/%44rop", "/a.S/Drop/", "/a.S/Drop?x", "/a.S/Drop;x", "/a.S/x/../Drop", "/a.S/", "/a.S2/Get"} {
		_, err := f.interceptors.Unary(t.Context(), nil, &grpc.UnaryServerInfo{FullMethod: name}, func(context.Context, any) (any, error) {
			return nil, errors.New("served " + name)
		})
		equal(t, outcome(nil, err), unlisted)
	}
}

func TestReportOnly(t *testing.T) {
	keycloak, _, dave := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{ReportOnly: true}, grpcauthz.Route{Path: unaryCall, Resource: "rag", Scope: "query"})
	equal(t, f.unary(t.Context(), ""), "true DENY_INVALID_TOKEN ")
	equal(t, f.open(t.Context())(""), "true DENY_RESOURCE_UNKNOWN ")
	equal(t, f.unary(dave, "agent:mine"), denied)
	equal(t, f.waived(), "[report_only report_only report_only]")
	equal(t, len(f.trail()), 4)
	for _, e := range f.trail() {
		equal(t, e.Allowed, false)
	}
}

func TestFailOpen(t *testing.T) {
	keycloak, _, dave := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{}, wholeService,
		grpcauthz.Route{Path: streamCall, Resource: "rag", Scope: "query", FailOpen: true})
	f.awaitKeys()
	f.expect(dave, "", denied)
	keycloak.Reply(500, "")
	equal(t, f.open(dave)(""), "true DENY_PDP_UNAVAILABLE dave")
	equal(t, f.open(bearer(t.Context(), "junk"))(""), unavailable)
	equal(t, f.unary(dave, ""), unavailable)
	equal(t, f.waived(), "[fail_open]")
}

func TestRefusalOptions(t *testing.T) {
	keycloak, _, dave := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{Refuse: func(_ context.Context, code codes.Code, d umaauthz.Decision) error {
		if code == codes.PermissionDenied {
			return status.Error(codes.NotFound, string(d.Source))
		}
		return nil
	}}, wholeService)
	f.expect(dave, "", "NotFound keycloak")
	f.expect(t.Context(), "", badToken)

	f = serve(t, keycloak.Config(), grpcauthz.Options{AlwaysPermissionDenied: true}, wholeService)
	f.expect(t.Context(), "", "PermissionDenied DENY_INVALID_TOKEN")
	keycloak.Down()
	f.expect(dave, "", "PermissionDenied DENY_PDP_UNAVAILABLE")
}

func TestPrepare(t *testing.T) {
	keycloak, eve, _ := standIn(t)
	f := serve(t, keycloak.Config(), grpcauthz.Options{Prepare: func(_ context.Context, message any, check *umaauthz.Request) error {
		if message == nil {
			return errors.New("no streams")
		}
		check.APIKey = &umaauthz.APIKey{Scopes: []string{"rag#query"}}
		return nil
	}}, wholeService)
	equal(t, f.unary(eve, ""), servedEve)
	equal(t, f.unary(eve, "agent:mine"), denied)
	equal(t, f.open(eve)(""), unlisted)
}

func TestRealKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return realm.Env()[name] })
	must(t, err)
	cfg.DisableCache = true
	f := serve(t, cfg, grpcauthz.Options{}, grpcauthz.Route{Path: wholeService.Path, Resource: "admin_ui", Scope: "view"})
	session := realm.Session(t, testenv.Alice)
	alice := bearer(t.Context(), session.Access)
	f.expect(alice, "admin_ui", "true OK "+f.authz.Require(t.Context(), session.Access, "admin_ui", "view").Caller.Email)
	f.expect(bearer(t.Context(), realm.Token(t, testenv.Dave)), "", denied)
	realm.Logout(t, session)
	f.expect(alice, "", badToken)
}

func TestFurtherChecksKeepTheTraceID(t *testing.T) {
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	keycloak, eve, _ := standIn(t)
	cfg := keycloak.Config()
	cfg.AuditExtended = true
	f := serve(t, cfg, grpcauthz.Options{}, wholeService)
	equal(t, f.unary(metadata.AppendToOutgoingContext(eve, "traceparent", "00-"+trace+"-00f067aa0ba902b7-01"), "agent:mine"), servedEve)
	events := f.trail()
	equal(t, len(events), 2)
	equal(t, events[0].TraceID+events[1].TraceID, trace+trace)
}
