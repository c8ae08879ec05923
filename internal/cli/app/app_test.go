package app_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

const jwt = "eyJhbGciOiJub25lIn0.eyJzdWIiOiJhIn0.c2ln"

// probe is a command that runs body.
func probe(body func(*app.App, *cobra.Command) error) func(*app.App) *cobra.Command {
	return func(a *app.App) *cobra.Command {
		cmd := &cobra.Command{Use: "probe", Args: app.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return body(a, cmd) }}
		app.TokenFlags(cmd)
		app.JSONFlag(cmd, new(bool))
		return cmd
	}
}

func printEnv(a *app.App, _ *cobra.Command) error {
	_, err := fmt.Fprintf(a.Stdout, "realm=%s. %q", a.Getenv("KEYCLOAK_REALM"), a.Environ())
	return err
}

func envFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), ".env")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return "--env-file=" + path
}

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	file := envFile(t, "KEYCLOAK_REALM=file\nRBAC_PASSWORD=hunter2")
	cmd := clitest.Command{New: probe(printEnv), Env: []string{"KEYCLOAK_REALM="}}
	cmd.Run(t, file).Want(t, app.OK, "realm=file.", "KEYCLOAK_REALM=file").WantNo(t, "hunter2")
	cmd.Env = []string{"KEYCLOAK_REALM=env"}
	cmd.Run(t, file).Want(t, app.OK, "realm=env.")
	cmd.Run(t, file, "--realm=flag").Want(t, app.OK, "realm=flag.", "KEYCLOAK_REALM=flag")
	cmd.Run(t, file, "--realm=").Want(t, app.OK, "realm=.").WantNo(t, "KEYCLOAK_REALM")
}

func TestEnvFileSlipsAreNamed(t *testing.T) {
	cmd := clitest.Command{New: probe(printEnv)}
	cmd.Run(t, envFile(t, "\nKEYCLOAK_RELAM=a")).Want(t, app.OK, "line 2: KEYCLOAK_RELAM is not a setting; did you mean KEYCLOAK_REALM?")
	cmd.Run(t, envFile(t, "MONGODB_DB=${DB}")).Want(t, app.OK, "not expanded")
	cmd.Run(t, envFile(t, "PORT=${P}\nRBAC_PASSWORD='${x}'\nKEY='a\nb'")).Want(t, app.OK).WantNo(t, "warning")
	cmd.Run(t, envFile(t, "KEYCLOAK_REALM='a\nMONGODB_DB=b'")).Want(t, app.Usage, "line 1: KEYCLOAK_REALM runs over several lines")
	cmd.Run(t, "--env-file", t.TempDir()).Want(t, app.Usage, "is a folder")
}

func TestSecretsAreNotEchoed(t *testing.T) {
	cmd := clitest.Command{New: probe(printEnv)}
	for _, secret := range []string{jwt, "Hunter2!"} {
		for _, prefix := range []string{"", "-", "--", "---", "-token=", "--password=", "--json=", "--=", "--token=x --token="} {
			cmd.Run(t, strings.Fields(prefix+secret)...).Want(t, app.Usage).WantNo(t, secret[1:])
		}
	}
	for _, flag := range []string{"--token-file", "--env-file", "--realm"} {
		cmd.Run(t, flag, jwt).Want(t, app.Usage, flag+" looks like a token").WantNo(t, "eyJ")
	}
}

func TestErrorsGiveTheirExitCodes(t *testing.T) {
	for _, c := range []struct {
		err    error
		code   app.Code
		stderr string
	}{
		{app.Failed, app.Failed, ""},
		{fmt.Errorf("bob: %w", app.NoAnswer.Errorf("down")), app.NoAnswer, "rbacctl: bob: down\n"},
		{errors.New("a\x1b[2J\nb " + jwt), app.Usage, "rbacctl: a\\x1b[2J\nrbacctl: b [redacted]\n"},
	} {
		got := clitest.Command{New: probe(func(*app.App, *cobra.Command) error { return c.err })}.Run(t)
		if got.Code != c.code || got.Stderr != c.stderr {
			t.Errorf("%q gave %+v", c.err, got)
		}
	}
}

func TestLogIsTerseAndSafe(t *testing.T) {
	cmd := clitest.Command{New: probe(func(a *app.App, cmd *cobra.Command) error {
		token, err := a.Token(cmd)
		a.Log.Info("chatter")
		a.Log.With("a", 1).WithGroup("g").Warn("lost", "error", "x\n"+token)
		return err
	}), Env: []string{"RBAC_TOKEN=opaque-token"}}
	cmd.Run(t).Want(t, app.OK, `rbacctl: warning: lost (a: 1; g.error: x\n[redacted])`).WantNo(t, "chatter")
	cmd.Run(t, "--verbose").Want(t, app.OK, "rbacctl: chatter\n")
}

func TestInterruptEndsAReadOfStandardInput(t *testing.T) {
	stdin, open := io.Pipe()
	defer func() { _ = open.Close() }()
	ctx, cancel := context.WithCancel(t.Context())
	var out strings.Builder
	process := app.Process{Args: []string{"--token-file=-"}, Stdin: stdin, Stdout: &out, Stderr: &out}
	code := app.Run(ctx, process, probe(func(a *app.App, cmd *cobra.Command) error {
		cancel()
		_, err := a.Token(cmd)
		return err
	}))
	if app.Code(code) != app.Interrupted || out.Len() > 0 {
		t.Errorf("exit code %d, output %q", code, out.String())
	}
}

func TestParseToken(t *testing.T) {
	for _, form := range []string{
		"%s", " %s\n\n", "Bearer %s", "bearer\t%s", `"%s"`, "'Bearer %s'\n", `Bearer "%s"`, "“%s”",
		`"Authorization: Bearer %s"`, `{"id_token":"x","access_token":"%s"}`, `'{"access_token": "%s"}'`,
	} {
		for _, want := range []string{jwt, "bearerish"} {
			if got, err := app.ParseToken(fmt.Sprintf(form, want)); got != want || err != nil {
				t.Errorf("%q gave %q, %v", form, got, err)
			}
		}
	}
	for text, want := range map[string]string{
		"\n": "holds no token", "Bearer ": "holds no token", "null\n": "jq",
		`{"error":"invalid_grant","error_description":"Account disabled"}`: "invalid_grant: Account disabled",
		`{"id_token":"x"}`: `without an "access_token"`, `{"access_token":"x`: "not a valid token reply",
	} {
		if _, err := app.ParseToken(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func FuzzParseToken(f *testing.F) {
	f.Add(`"Bearer x"`)
	f.Add(`{"access_token":"x"}`)
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := app.ParseToken(text); err == nil && (token == "" || token != strings.TrimSpace(token)) {
			t.Errorf("%q gave %q", text, token)
		}
	})
}
