package umaauthz_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/umaauthz"
)

func ExampleRequire() {
	kc := startExampleKeycloak() // a stand-in, where alice may view admin_ui
	defer kc.Close()
	defer kc.setenv()() // KEYCLOAK_URL and KEYCLOAK_RESOURCE_SERVER_ID

	ctx := context.Background()
	defer func() { _ = umaauthz.Shutdown(ctx) }()

	fmt.Println(umaauthz.Require(ctx, kc.token("alice"), "admin_ui", "view"))
	fmt.Println(umaauthz.Require(ctx, kc.token("bob"), "admin_ui", "view"))
	// Output:
	// allowed: OK (keycloak)
	// denied: DENY_NO_CAPABILITY (keycloak): no policy grants admin_ui#view to this token
}

func ExampleNew() {
	kc := startExampleKeycloak() // a stand-in, where alice may view admin_ui
	defer kc.Close()

	authz, err := umaauthz.New(umaauthz.Config{KeycloakURL: kc.URL(), ResourceServerID: "my-service"})
	if err != nil {
		log.Panic(err)
	}
	ctx := context.Background()
	defer func() { _ = authz.Close(ctx) }()

	token := kc.token("alice")
	fmt.Println(authz.Require(ctx, token, "admin_ui", "view"))
	fmt.Println(authz.Require(ctx, token, "admin_ui", "view"))
	fmt.Println(authz.Require(ctx, token, "admin_ui", "view,admin").Reason)
	fmt.Println(authz.Require(ctx, "Bearer "+token, "admin_ui", "view").Reason)
	// Output:
	// allowed: OK (keycloak)
	// allowed: OK (cache)
	// DENY_RESOURCE_UNKNOWN
	// DENY_INVALID_TOKEN
}

// While Keycloak is down, a fallback rule lets a role in.
func Example_outage() {
	kc := startExampleKeycloak()
	defer kc.Close()

	authz, err := umaauthz.New(umaauthz.Config{
		KeycloakURL:        kc.URL(),
		ResourceServerID:   "my-service",
		FallbackConfigPath: "../testdata/realm-config-extras.json", // admin_ui: the role admin
	})
	if err != nil {
		log.Panic(err)
	}
	ctx := context.Background()
	defer func() { _ = authz.Close(ctx) }()

	kc.failChecks()
	fmt.Println(authz.Require(ctx, kc.token("alice", "admin"), "admin_ui", "view").Reason)
	fmt.Println(authz.Require(ctx, kc.token("bob", "chat_user"), "admin_ui", "view").Reason)
	// Output:
	// OK_ROLE_FALLBACK
	// DENY_PDP_UNAVAILABLE
}

func ExampleAuthorizer_Check() {
	kc := startExampleKeycloak() // a stand-in, where alice may view admin_ui
	defer kc.Close()

	authz, err := umaauthz.New(umaauthz.Config{KeycloakURL: kc.URL(), ResourceServerID: "my-service"})
	if err != nil {
		log.Panic(err)
	}
	ctx := context.Background()
	defer func() { _ = authz.Close(ctx) }()

	d := authz.Check(ctx, umaauthz.Request{
		Token: kc.token("alice"), Resource: "admin_ui", Scope: "view",
		Route: "GET /admin", RequestID: "42", // for the audit event
	})
	fmt.Println(d.Allowed, d.Caller.Email)
	// Output: true alice@example.com
}

// ownersOnly allows a caller what they own.
type ownersOnly struct{}

func (ownersOnly) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	caller, _ := q.Claims["sub"].(string)
	return umaauthz.Answer{Allowed: caller != "" && q.Attributes["owner"] == caller}, nil
}

func ExampleBackend() {
	authz, err := umaauthz.New(umaauthz.Config{Backend: ownersOnly{}})
	if err != nil {
		log.Panic(err)
	}
	ctx := context.Background()
	defer func() { _ = authz.Close(ctx) }()

	for _, owner := range []string{"u1", "u2"} {
		fmt.Println(authz.Check(ctx, umaauthz.Request{
			Claims:   map[string]any{"sub": "u1"}, // The service authenticated the caller itself.
			Resource: "report", Scope: "edit",
			Attributes: map[string]any{"owner": owner},
		}))
	}
	// Output:
	// allowed: OK (custom)
	// denied: DENY_NO_CAPABILITY (custom)
}

func ExampleCacheKey() {
	fmt.Println(umaauthz.CacheKey("abc", "rag", "query"))
	// Output: ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad:rag#query
}

// exampleKeycloak is the stand-in behind umaauthztest, which an example cannot use: it has no *testing.T.
type exampleKeycloak struct{ *standin.Server }

func startExampleKeycloak() exampleKeycloak {
	grants := standin.NewTable("my-service")
	server, err := standin.Start(standin.Config{RealmName: "caipe", Realm: grants})
	if err := errors.Join(err, grants.Grant("alice", "admin_ui#view")); err != nil {
		log.Panic(err)
	}
	return exampleKeycloak{server}
}

func (kc exampleKeycloak) token(name string, roles ...string) string {
	token, err := kc.Token(standin.User{Name: name, Email: name + "@example.com", Roles: roles}.Identity("my-service"))
	if err != nil {
		log.Panic(err)
	}
	return token
}

func (kc exampleKeycloak) failChecks() {
	if err := kc.Reply(503, "Service Unavailable"); err != nil {
		log.Panic(err)
	}
}

// setenv also empties the other settings, so that a developer's own cannot steer an example.
func (kc exampleKeycloak) setenv() (restore func()) {
	values := map[string]string{settings.KeycloakURL: kc.URL(), settings.ResourceServerID: "my-service"}
	swap := func() {
		for _, setting := range settings.All {
			old := os.Getenv(setting.Env)
			_ = os.Setenv(setting.Env, values[setting.Env])
			values[setting.Env] = old
		}
	}
	swap()
	return swap
}
