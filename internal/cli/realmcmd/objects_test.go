package realmcmd

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/lintcmd"
	"github.com/umaauthz/rbac/internal/cli/whocancmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

const ordersRealm = "../../../testdata/shop.json"

// A liveShop is ordersRealm on Keycloak. Staff hold all documents by their type.
type liveShop struct {
	*testenv.Realm
	cfg   umaauthz.Config
	authz *umaauthz.Authorizer
	env   []string // an admin's
}

func newLiveShop(t *testing.T) *liveShop {
	server := testenv.Keycloak(t)
	s := &liveShop{Realm: server.ImportRealm(t, read(t, ordersRealm))}
	s.env = []string{"KEYCLOAK_URL=" + s.URL, "KEYCLOAK_REALM=" + s.Name, "KEYCLOAK_RESOURCE_SERVER_ID=api"}
	s.cfg = umaauthz.Config{
		KeycloakURL: s.URL, Realm: s.Name, ResourceServerID: "api", ServiceClientSecret: "api-secret", PushAttributes: true,
		DisableCache: true, Timeout: time.Minute, FallbackConfigPath: os.DevNull, Logger: slog.New(slog.DiscardHandler),
	}
	var err error
	if s.authz, err = umaauthz.New(s.cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.authz.Close(context.Background()) })
	return s
}

func (s *liveShop) admin(t *testing.T, env ...string) clitest.Command {
	return clitest.Command{New: New, Env: slices.Concat(s.env, env, []string{"RBAC_ADMIN_TOKEN=" + testenv.Keycloak(t).AdminToken(t)})}
}

// check returns the exit code that Keycloak's answer stands for.
func (s *liveShop) check(t *testing.T, req umaauthz.Request) app.Code {
	t.Helper()
	d := s.authz.Check(t.Context(), req)
	if d.Allowed {
		return app.OK
	} else if d.Reason != umaauthz.ReasonNoCapability {
		t.Fatalf("%s#%s: %s", req.Resource, req.Scope, d.Detail)
	}
	return app.Failed
}

func TestTheShopOnKeycloak(t *testing.T) {
	t.Parallel()
	s := newLiveShop(t)
	t.Run("explain agrees on attributes and bare names", s.compareAnswers)
	t.Run("objects are spared, and nothing wrong is said of them", s.useObjects)
}

func (s *liveShop) compareAnswers(t *testing.T) {
	token := s.Token(t, "ann")
	for _, question := range []string{
		"order#view", "order#view region=north", "order#view region=south", "order#view region=", "order#view Region=north",
		"order#ship", "order#ship hold=true", "order#edit region=north", "order#audit",
		"order#refund sum.size=small", `order#refund sum={"size":"small"}`,
		"vault", "vault region=north", "lobby", "order region=north", "nowhere",
	} {
		pair, attribute, _ := strings.Cut(question, " ")
		resource, scope, hasScope := strings.Cut(pair, "#")
		req, args := umaauthz.Request{Token: token, Resource: resource, Scope: scope}, []string{"explain", pair, "--user", "ann"}
		if !hasScope {
			req.Scope, args = umaauthz.NoScope, append(args, "--no-scope")
		}
		if name, value, given := strings.Cut(attribute, "="); given {
			req.Attributes, args = map[string]any{name: value}, append(args, "--attr", attribute)
		}
		run(t, append(args, "--realm-file", ordersRealm)...).Want(t, s.check(t, req))
	}
	s.admin(t).Run(t, "explain", "order#view", "--user", "ann", "--attr", "region=north").Want(t, app.OK, "the attribute `region` is `north`")
}

func TestExplainSaysWhatAnAttributeOrAScopeLacks(t *testing.T) {
	explain := func(args ...string) clitest.Result {
		return run(t, append([]string{"explain", "--user", "ann", "--realm-file", ordersRealm}, args...)...)
	}
	explain("order#view", "--attr", "regoin=north").Want(t, app.Failed,
		"the request has no attribute `region`", "needs an attribute `region` that matches", "reads the attribute `regoin`", "RBAC_PUSH_ATTRIBUTES=true")
	explain("order#view", "--attr", "kc.realm.name=x").Want(t, app.Usage, "cannot be pushed")
	explain("order", "--no-scope").Want(t, app.Failed, "has scopes")
	explain("order").Want(t, app.Usage, "has scopes")
	explain("vault", "--attr", "region=north", "--json").Want(t, app.OK).WantNo(t, "#none")
	explain("vault", "lobby", "--no-scope").Want(t, app.Usage, "one resource")
	explain("doc:1#view").Want(t, app.Failed, "ask the running server")
}

func (s *liveShop) useObjects(t *testing.T) {
	store, err := objects.New(s.cfg, s.authz)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	rules := s.admin(t).Run(t, "export").Want(t, app.OK).Stdout
	ann := s.UserID(t, "ann")
	for _, name := range []string{"doc:1", "doc:2"} {
		if err := store.Create(t.Context(), objects.Object{Name: name, Type: "doc", Owner: ann, Scopes: []string{"view", "sign"}}); err != nil {
			t.Fatal(err)
		}
	}
	if err := store.Share(t.Context(), "doc:2", "view", s.UserID(t, "bob")); err != nil {
		t.Fatal(err)
	}
	const secret = "RBAC_SERVICE_CLIENT_SECRET=api-secret"
	holders := func(envs ...string) (users []string) {
		for _, user := range []string{"ann", "bob", "eve", "sam"} { // Only a ticket tells ann from eve.
			if s.check(t, umaauthz.Request{Token: s.Token(t, user), Resource: "doc:2", Scope: "view"}) == app.OK {
				users = append(users, user)
			}
		}
		for _, env := range envs {
			whoCan := clitest.Command{New: whocancmd.New, Env: s.admin(t, env).Env}
			var said struct{ Users []string }
			_ = json.Unmarshal([]byte(whoCan.Run(t, "doc:2#view", "--json").Want(t, app.OK).Stdout), &said)
			if want := append(slices.Clip(users), "service-account-api"); !slices.Equal(said.Users, want) {
				t.Errorf("with %q, who-can lists %q, and Keycloak allows %q", env, said.Users, want)
			}
		}
		return users
	}
	if got := holders(secret, ""); !slices.Equal(got, []string{"ann", "bob"}) {
		t.Errorf("under UNANIMOUS, Keycloak allows %q", got)
	}
	s.admin(t, secret).Run(t, "explain", "doc:2#sign", "--user", "sam").Want(t, app.Failed, "is an object", "`(objects of type doc)#view` for `sam`")
	s.admin(t, secret).Run(t, "explain", "doc:2#view", "--user", "eve").
		Want(t, app.Failed, "rbacctl resource share doc:2#view --with "+s.UserID(t, "eve")).WantNo(t, "to be listed in")
	s.admin(t, secret+"-wrong").Run(t, "explain", "doc:2#sign", "--user", "bob").Want(t, app.NoAnswer, "RBAC_SERVICE_CLIENT_SECRET")

	// A file has the objects, but none of their tickets.
	var exported json.RawMessage
	s.Admin(t, http.MethodPost, "/partial-export?exportClients=true&exportGroupsAndRoles=true", nil, &exported)
	file := write(t, string(exported))
	run(t, "explain", "doc:2#view", "--user", "service-account-api", "--realm-file", file).Want(t, app.NoAnswer, "a file does not hold the tickets")
	run(t, "export", "--realm-file", file).Want(t, app.OK, "lobby").WantNo(t, "doc:")
	run(t, "grants", "--json", "--realm-file", file).Want(t, app.OK, "leaves out objects, of which there are 2").WantNo(t, "doc:")
	if out := (clitest.Command{New: lintcmd.New}).Run(t, "--realm-file", file).Stdout; strings.Count(out, "doc:2") != 1 || !strings.Contains(out, "object-permission-vetoed") {
		t.Errorf("lint should name the objects once, as vetoed:\n%s", out)
	}

	s.admin(t).Run(t, "plan", write(t, strings.ReplaceAll(rules, "vault", `"doc:2"`))).Want(t, app.Usage, "`doc:2` is an object")
	remoteOff := write(t, strings.Replace(rules, "allowRemoteResourceManagement: true\n", "", 1))
	for format, label := range map[string]string{"--json=false": "\nWarning: This turns", "--markdown": "**Warning:**", "--json": `"warnings":["This turns`} {
		s.admin(t).Run(t, "plan", remoteOff, format).Want(t, app.Failed, label, "objects exist", "without scopes, such as `lobby`")
	}
	// These rules are older than the scope "sign", which only the objects have.
	s.admin(t).Run(t, "apply", "--prune", "--yes", write(t, "decisionStrategy: AFFIRMATIVE\n"+strings.Replace(rules, "decisionStrategy: UNANIMOUS\n", "", 1))).
		Want(t, app.OK, "gains (objects of type doc)#view", "Applied in 1 write").WantNo(t, "doc:")
	if got := holders(secret); !slices.Equal(got, []string{"ann", "bob", "sam"}) {
		t.Errorf("under AFFIRMATIVE, Keycloak allows %q", got)
	}

	// An old export neither brings an object back nor changes one.
	if err := store.Delete(t.Context(), "doc:1"); err != nil {
		t.Fatal(err)
	}
	stale := strings.NewReplacer(`"umaauthz.version":["1"]`, `"umaauthz.version":["0"]`).Replace(string(exported))
	s.admin(t).Run(t, "plan", "--prune", write(t, stale)).Want(t, app.Failed, "UNANIMOUS").WantNo(t, "doc:")
}
