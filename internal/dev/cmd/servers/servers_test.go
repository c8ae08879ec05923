package main

import (
	"context"
	"errors"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listening(t *testing.T, serverURL string) bool {
	t.Helper()
	u, err := url.Parse(serverURL)
	must(t, err)
	conn, err := net.Dial("tcp", u.Host)
	return err == nil && conn.Close() == nil
}

// needMongod skips unless this machine can start MongoDB.
func needMongod(t *testing.T) { testenv.PrivateMongo(t).Kill() }

func TestRunEndsItsServersWhenTheCommandFails(t *testing.T) {
	needMongod(t)
	t.Setenv(devserver.EnvMongoURI, "")
	seen := filepath.Join(t.TempDir(), "uri")
	script := `printf %s "$UMAAUTHZ_TEST_MONGODB_URI" >"$0"; exit 7`
	err := run(t.Context(), []service{mongo()}, []string{"sh", "-c", script, seen}, t.Output())
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 7 {
		t.Errorf("got %v, want exit status 7", err)
	}
	uri, err := os.ReadFile(seen)
	must(t, err)
	if len(uri) == 0 || listening(t, string(uri)) {
		t.Errorf("the server %q was not named, or still runs", uri)
	}
}

func TestRunWithAMissingPrerequisite(t *testing.T) {
	services := []service{{name: "Server", testVar: "UMAAUTHZ_TEST_SERVER", start: func(context.Context, devserver.Options) (*devserver.Server, error) {
		return nil, &devserver.MissingError{What: "Java", HowToGet: "install it"}
	}}}
	skipTwice := []string{"sh", "-c", `printf 'no Node\nno Node\n' >"$UMAAUTHZ_TEST_RUN_DIR/skips"`}

	t.Setenv("CI", "")
	var log strings.Builder
	must(t, run(t.Context(), services, skipTwice, &log))
	for _, want := range []string{"Java is missing: install it", "2 skipped: no Node"} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("no %q in:\n%s", want, &log)
		}
	}

	t.Setenv("CI", "true")
	if run(t.Context(), services, skipTwice, &log) == nil {
		t.Error("passed in CI")
	}

	t.Setenv("UMAAUTHZ_TEST_SERVER", "the user's own")
	must(t, run(t.Context(), services, skipTwice, &log))
}

func TestUpIsIdempotentAndDownEndsIt(t *testing.T) {
	needMongod(t)
	port, err := devserver.FreePort()
	must(t, err)
	t.Setenv(mongo().portVar, strconv.Itoa(port))
	c := checkout{root: t.TempDir(), state: t.TempDir()}
	t.Cleanup(func() { must(t, c.down(context.Background())) })

	first, err := c.ensure(t.Context(), mongo())
	must(t, err)
	second, err := c.ensure(t.Context(), mongo())
	must(t, err)
	if first != second || !listening(t, first) {
		t.Fatalf("got %s, then %s", first, second)
	}

	other := checkout{root: t.TempDir(), state: t.TempDir()}
	if _, err := other.ensure(t.Context(), mongo()); err == nil || !strings.Contains(err.Error(), mongo().portVar) {
		t.Errorf("want advice on the busy port, got %v", err)
	}
	must(t, other.down(t.Context()))
	if !listening(t, first) {
		t.Error("another checkout ended the server")
	}

	must(t, c.down(t.Context()))
	if listening(t, first) {
		t.Error("the server still runs")
	}
}

func TestAUsersOwnEnvFileIsKept(t *testing.T) {
	c := checkout{root: t.TempDir(), state: t.TempDir()}
	must(t, c.writeEnv("http://keycloak.test", "mongodb://mongo.test"))
	must(t, c.down(t.Context()))
	if _, err := os.Stat(c.envPath()); err == nil {
		t.Error("down left the .env that up wrote")
	}

	must(t, os.WriteFile(c.envPath(), []byte("MINE=1\n"), 0o600))
	must(t, c.writeEnv("http://keycloak.test", "mongodb://mongo.test"))
	must(t, c.down(t.Context()))
	if data, _ := os.ReadFile(c.envPath()); string(data) != "MINE=1\n" {
		t.Errorf(".env now holds %q", data)
	}
}

func TestValkeyIsInTheEnvWhileItRuns(t *testing.T) {
	testenv.PrivateValkey(t) // skips the test if there is none
	port, err := devserver.FreePort()
	must(t, err)
	t.Setenv(valkey().portVar, strconv.Itoa(port))
	c := checkout{root: t.TempDir(), state: t.TempDir()}
	t.Cleanup(func() { must(t, c.down(context.Background())) })
	url, err := c.ensure(t.Context(), valkey())
	must(t, err)
	must(t, c.writeEnv("http://keycloak.test", "mongodb://mongo.test"))
	if env, _ := os.ReadFile(c.envPath()); !strings.Contains(string(env), "\nRBAC_SYNC_URL="+url+"\n") {
		t.Errorf("got %s", env)
	}
	must(t, c.down(t.Context()))
	must(t, devserver.CheckPort(port))
}
