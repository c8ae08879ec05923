package personas

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// whoIs prints whose token each persona has.
func whoIs(a *app.App) *cobra.Command {
	var flags Flags
	cmd := &cobra.Command{Use: "whois", RunE: func(cmd *cobra.Command, names []string) error {
		set, err := flags.Load(a)
		if err != nil {
			return err
		}
		defer set.Close()
		if err := set.Need(cmd.Context(), names...); err != nil {
			return err
		}
		for _, name := range names {
			token, err := set.Token(cmd.Context(), name)
			if err != nil {
				return fmt.Errorf("refused=%v: %w", Refused(err), err)
			}
			if said, err := claims.Unverified(token); err == nil {
				token = said.String("preferred_username")
			}
			fmt.Fprintf(a.Stdout, "%s=%s;", name, token)
		}
		return nil
	}}
	flags.Add(cmd)
	return cmd
}

func TestSources(t *testing.T) {
	server := umaauthztest.NewServer(t)
	server.AddUser(umaauthztest.User{Name: "ann", Password: "1e3"})
	dir := t.TempDir()
	for name, text := range map[string]string{"pw": "\ufeff1e3\r\n", "t": "{\n\"access_token\": \"from-file\"\n}", "p.yaml": `version: 1
personas:
  ann: {password: 1e3}
  by-file: {username: ann, password_file: pw}
  by-env: {username: ann, password_env: PW}
  robot: {client_id: ann, client_secret_file: pw}
  ready: {token_file: t}
  beaten: {token: from-yaml}
  nobody: {anonymous: true}
  unset: {password_env: NOT_SET}
  misplaced: {password_env: hunter2}
  wrong: {username: ann, password: hunter2}
`} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := clitest.Command{New: whoIs, Env: []string{
		"KEYCLOAK_URL=" + server.URL, "RBAC_CLIENT_ID=cli", "PW=1e3", "RBAC_TOKEN_NO_FILE=Bearer from-env", "RBAC_TOKEN_READY=stale",
	}}
	file := "--personas=" + filepath.Join(dir, "p.yaml")
	cmd.Run(t, file, "--persona", "beaten="+filepath.Join(dir, "t"), "ann", "by-file", "by-env", "robot", "ready", "beaten", "nobody", "no-file").
		Want(t, app.OK, "ann=ann;by-file=ann;by-env=ann;robot=", "ann;ready=from-file;beaten=from-file;nobody=;no-file=from-env;")
	cmd.Run(t, file, "x", "unset", "misplaced", "y").
		Want(t, app.Usage, "no credentials for x, y;", "RBAC_TOKEN_X", "NOT_SET is not set", "bare name").WantNo(t, "hunter2")
	cmd.Run(t, "no-file", "no.file").Want(t, app.Usage, "would share RBAC_TOKEN_NO_FILE")
	cmd.Run(t, "--persona", "p.yaml").Want(t, app.Usage, "NAME=TOKENFILE")
	cmd.Run(t, file, "wrong").Want(t, app.Failed, `refused=true: persona "wrong"`).WantNo(t, "hunter2")
	server.Down()
	cmd.Run(t, file, "ann").Want(t, app.NoAnswer, "refused=false")
}

func TestBadEntries(t *testing.T) {
	for text, want := range map[string]string{
		"hunter2":                               "must be a map",
		"{}":                                    "needs a password",
		"{passwd: hunter2}":                     `unknown field "passwd"`,
		"{password: ''}":                        "has an empty password",
		"{password: hunter2, password_env: X}":  "only one of password,",
		"{password: hunter2, token: x}":         "not several",
		"{username: a, client_secret: hunter2}": "a username but no password",
	} {
		root, err := yamlfile.Parse([]byte("version: 1\npersonas:\n  a: " + text))
		if err == nil {
			_, err = decode(root, "/")
		}
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "line 3: ") || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("version: 1\npersonas:\n  a: {username: u, password_file: p}\n  b: {anonymous: true}\n  c: {token: t}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		root, err := yamlfile.Parse(text)
		if err != nil {
			return
		}
		entries, _ := decode(root, "/")
		for _, e := range entries {
			if (e.username != "") != e.password.given() {
				t.Fatalf("%+v would log in as someone else", e)
			}
		}
	})
}

func TestVariablesThatTheFileNamesAreNotUnknown(t *testing.T) {
	path := filepath.Join(t.TempDir(), "p.yaml")
	const text = "version: 1\npersonas:\n  a: {token_env: RBAC_A}\n  b: {password_env: RBAC_B}\n  c: {client_id: c, client_secret_env: RBAC_C}\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := clitest.Command{New: whoIs, Env: []string{"RBAC_A=1", "RBAC_B=1", "RBAC_C=1", "RBAC_CACHE_TTL=0"}}
	const want = "rbacctl: warning: RBAC_CACHE_TTL is not a setting; did you mean RBAC_CACHE_TTL_SECONDS?\n"
	if got := cmd.Run(t, "--personas", path, "a").Want(t, app.OK).Stderr; got != want {
		t.Errorf("stderr is %q", got)
	}
	cmd.Run(t).Want(t, app.OK, "RBAC_A is not a setting")
}
