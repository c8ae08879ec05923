package recipes

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func newAuthorizer(t testing.TB, cfg umaauthz.Config) *umaauthz.Authorizer {
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = authz.Close(context.Background()) })
	return authz
}

func TestRouters(t *testing.T) {
	keycloak := umaauthztest.NewServer(t)
	keycloak.Grant("eve", "dynamic_agent:mine#view")
	eve := keycloak.Token(umaauthztest.User{Name: "eve", Subject: "eve-id"})
	guard := httpauthz.New(newAuthorizer(t, keycloak.Config()), httpauthz.Options{})
	refusal := func(reason string) string { return `{"allowed":false,"reason":"` + reason + "\"}\n" }
	for name, router := range map[string]http.Handler{"chi": Chi(guard), "gin": Gin(guard), "echo": Echo(guard)} {
		for _, c := range []struct {
			id, token string
			status    int
			body      string
		}{
			{"mine", eve, 200, "eve-id"},
			{"mine", "", 401, refusal("DENY_INVALID_TOKEN")},
			{"other", eve, 403, refusal("DENY_NO_CAPABILITY")},
			{"mine%23view", eve, 403, refusal("DENY_RESOURCE_UNKNOWN")},
			{"mine%3Ax", eve, 403, refusal("DENY_RESOURCE_UNKNOWN")},
		} {
			r, w := httptest.NewRequest("GET", "/agents/"+c.id, nil), httptest.NewRecorder()
			r.Header.Set("Authorization", "Bearer "+c.token)
			if router.ServeHTTP(w, r); w.Code != c.status || w.Body.String() != c.body {
				t.Errorf("%s, %s: got %d %q, want %d %q", name, c.id, w.Code, w.Body, c.status, c.body)
			}
		}
	}
}

func TestConnect(t *testing.T) {
	type text = wrapperspb.StringValue
	const procedure = "/agents.v1.AgentService/List"
	keycloak := umaauthztest.NewServer(t)
	keycloak.Grant("eve", "dynamic_agent#view")
	handler, err := Connect(newAuthorizer(t, keycloak.Config()), connect.NewUnaryHandlerSimple(procedure,
		func(ctx context.Context, _ *text) (*text, error) {
			return wrapperspb.String(httpauthz.CallerFrom(ctx).Subject), nil
		}))
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()

	expect := func(token, want string) {
		for i, protocol := range [][]connect.ClientOption{nil, {connect.WithGRPC()}, {connect.WithGRPCWeb()}} {
			request := connect.NewRequest(&text{})
			request.Header().Set("Authorization", "Bearer "+token)
			reply, err := connect.NewClient[text, text](server.Client(), server.URL+procedure, protocol...).CallUnary(t.Context(), request)
			if err != nil && err.Error() != want || err == nil && reply.Msg.GetValue() != want {
				t.Errorf("protocol %d: got %v, %v; want %s", i, reply, err, want)
			}
		}
	}
	dave := keycloak.Token(umaauthztest.User{Name: "dave"})
	expect(keycloak.Token(umaauthztest.User{Name: "eve", Subject: "eve-id"}), "eve-id")
	expect("junk", "unauthenticated: DENY_INVALID_TOKEN")
	expect(dave, "permission_denied: DENY_NO_CAPABILITY")
	keycloak.Down()
	expect(dave, "unavailable: DENY_PDP_UNAVAILABLE")
}
