package grpcauthz_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/grpcauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	unaryCall  = pb.TestService_UnaryCall_FullMethodName
	streamCall = pb.TestService_FullDuplexCall_FullMethodName
)

var wholeService = grpcauthz.Route{Path: "/grpc.testing.TestService/{method}", Resource: "rag", Scope: "query"}

// A service answers with what its context says. A payload names a resource to check for "view".
type service struct {
	pb.UnimplementedTestServiceServer
}

func answer(ctx context.Context, asked *pb.Payload) (*pb.Payload, error) {
	if resource := string(asked.GetBody()); resource != "" {
		if err := grpcauthz.Err(ctx, grpcauthz.Check(ctx, resource, "view")); err != nil {
			return nil, err
		}
	}
	d, checked := grpcauthz.DecisionFrom(ctx)
	return &pb.Payload{Body: fmt.Appendf(nil, "%t %s %s", checked, d.Reason, grpcauthz.CallerFrom(ctx).Email)}, nil
}

func (service) UnaryCall(ctx context.Context, in *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	payload, err := answer(ctx, in.GetPayload())
	return &pb.SimpleResponse{Payload: payload}, err
}

func (service) FullDuplexCall(stream pb.TestService_FullDuplexCallServer) error {
	for {
		in, err := stream.Recv()
		if err != nil {
			return err
		}
		payload, err := answer(stream.Context(), in.GetPayload())
		if err != nil {
			return err
		}
		if err := stream.Send(&pb.StreamingOutputCallResponse{Payload: payload}); err != nil {
			return err
		}
	}
}

// A fixture is a guarded server on a loopback port, and a connection to it.
type fixture struct {
	*testing.T
	authz        *umaauthz.Authorizer
	interceptors *grpcauthz.Interceptors
	conn         *grpc.ClientConn
	events       []audit.Event
	mu           sync.Mutex
	waivers      []umaauthz.Waiver
}

// standIn lets eve query rag and view agent:mine. Dave holds nothing.
func standIn(t *testing.T) (keycloak *umaauthztest.Server, eve, dave context.Context) {
	keycloak = umaauthztest.NewServer(t)
	keycloak.Grant("eve", "rag#query", "agent:mine#view")
	return keycloak, bearer(t.Context(), keycloak.Token(umaauthztest.User{Name: "eve"})),
		bearer(t.Context(), keycloak.Token(umaauthztest.User{Name: "dave"}))
}

func bearer(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

func serve(t *testing.T, cfg umaauthz.Config, options grpcauthz.Options, rows ...grpcauthz.Route) *fixture {
	f := &fixture{T: t}
	cfg.AuditSinks, cfg.Observer, cfg.Logger = []audit.Sink{f}, f, slog.New(slog.DiscardHandler)
	var err error
	f.authz, err = umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { f.trail() })
	table, err := grpcauthz.NewRoutes(rows...)
	must(t, err)
	f.interceptors = grpcauthz.New(f.authz, options).Protect(table)

	server := grpc.NewServer(f.interceptors.ServerOptions()...)
	pb.RegisterTestServiceServer(server, service{})
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	f.conn, err = grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	t.Cleanup(func() { must(t, f.conn.Close()) })
	return f
}

func (f *fixture) Write(_ context.Context, batch []audit.Event) error {
	f.events = append(f.events, batch...)
	return nil
}

func (f *fixture) Observe(context.Context, umaauthz.Observation) {}

func (f *fixture) ObserveWaiver(_ context.Context, why umaauthz.Waiver, _ umaauthz.Observation) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.waivers = append(f.waivers, why)
}

func (f *fixture) waived() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return fmt.Sprint(f.waivers)
}

func (f *fixture) awaitKeys() {
	for deadline := time.Now().Add(10 * time.Second); f.authz.Status().Keys.Count == 0; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatal("the signing keys were not fetched")
		}
	}
}

// trail closes the Authorizer.
func (f *fixture) trail() []audit.Event {
	must(f, f.authz.Close(context.Background()))
	return f.events
}

// outcome is the service's answer, or the whole status.
func outcome(payload *pb.Payload, err error) string {
	if s := status.Convert(err); s.Code() != codes.OK {
		return fmt.Sprint(s.Code(), " ", s.Message())
	}
	return string(payload.GetBody())
}

func (f *fixture) unary(ctx context.Context, resource string, options ...grpc.CallOption) string {
	out, err := pb.NewTestServiceClient(f.conn).UnaryCall(ctx, &pb.SimpleRequest{Payload: &pb.Payload{Body: []byte(resource)}}, options...)
	return outcome(out.GetPayload(), err)
}

// open returns a function that makes one exchange on a new stream.
func (f *fixture) open(ctx context.Context, options ...grpc.CallOption) func(resource string) string {
	stream, err := pb.NewTestServiceClient(f.conn).FullDuplexCall(ctx, options...)
	must(f, err)
	return func(resource string) string {
		_ = stream.Send(&pb.StreamingOutputCallRequest{Payload: &pb.Payload{Body: []byte(resource)}}) // Recv has the status.
		out, err := stream.Recv()
		return outcome(out.GetPayload(), err)
	}
}

// expect makes a unary call and then opens a stream.
func (f *fixture) expect(ctx context.Context, resource, want string) {
	f.Helper()
	equal(f, f.unary(ctx, resource), want)
	equal(f, f.open(ctx)(resource), want)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
