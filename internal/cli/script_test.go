package cli_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/umaauthz/rbac/internal/cli"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"rbacctl": func() { os.Exit(cli.Main()) }})
}

type serverKey struct{}

// TestScripts runs the whole program. Each script has a stand-in of its own, named in its .env.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:   filepath.Join("testdata", "script"),
		Setup: func(env *testscript.Env) error { return setUp(t, env) },
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits,
			"keycloak-down": func(ts *testscript.TestScript, _ bool, _ []string) {
				ts.Value(serverKey{}).(*umaauthztest.Server).Down()
			},
		},
	})
}

func setUp(t *testing.T, env *testscript.Env) error {
	t.Helper()
	server := umaauthztest.NewServer(t)
	alice := umaauthztest.User{Name: "alice_admin", Password: "alice_admin-dev", Email: "alice@example.com", Roles: []string{"admin"}}
	server.AddUser(alice)
	server.AddUser(umaauthztest.User{Name: "frank_service_account", Password: "frank_service_account-dev"})
	server.Grant(alice.Name, "admin_ui#view")
	env.Values[serverKey{}] = server
	env.Setenv("ALICE", server.Token(alice))
	env.Setenv("DAVE", server.Token(umaauthztest.User{Name: "dave_no_role"}))
	env.Setenv("HOME", env.WorkDir)
	env.Setenv("GORACE", "atexit_sleep_ms=0")

	manual, err := os.ReadFile(filepath.Join("..", "..", "docs", "cli.md"))
	if err != nil {
		return err
	}
	var examples strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(manual, -1) {
		examples.Write(block[1])
	}
	if err := os.WriteFile(filepath.Join(env.WorkDir, "manual.sh"), []byte(examples.String()), 0o600); err != nil {
		return err
	}
	dotenv := "KEYCLOAK_URL=" + server.URL + "\nKEYCLOAK_RESOURCE_SERVER_ID=" + server.ResourceServerID + "\n"
	return os.WriteFile(filepath.Join(env.WorkDir, ".env"), []byte(dotenv), 0o600)
}

// exits runs "exits CODE PROGRAM ARG...", and wants that very code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	got := "exit status 0"
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		got = err.Error()
	}
	if got != "exit status "+args[0] {
		ts.Fatalf("%s, want %s", got, args[0])
	}
}
