package devcmd

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestServesUntilItsContextEnds(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	out, stdout := io.Pipe()
	var stderr strings.Builder
	ended := make(chan int, 1)
	go func() {
		defer stdout.Close()
		ended <- app.Run(ctx, app.Process{
			Args:  []string{"dev", "--realm-file", filepath.Join(testenv.Root(), "testdata/realm.json"), "--listen", "0", "--json"},
			Stdin: strings.NewReader(""), Stdout: stdout, Stderr: &stderr,
		}, func(a *app.App) *cobra.Command {
			root := &cobra.Command{Use: "rbacctl"}
			root.AddCommand(New(a))
			return root
		})
	}()
	var line ready
	if err := json.NewDecoder(out).Decode(&line); err != nil {
		t.Fatal(err, stderr.String())
	}
	resp, err := http.PostForm(line.Issuer+"/protocol/openid-connect/token", url.Values{
		"grant_type": {"password"}, "client_id": {line.Env[settings.ClientID]}, "username": {testenv.Bob}, "password": {testenv.Bob + "-dev"},
	})
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	if resp.StatusCode != http.StatusOK || !line.StandIn || line.Env["KEYCLOAK_RESOURCE_SERVER_ID"] != "caipe-platform" {
		t.Errorf("status %d from %+v", resp.StatusCode, line)
	}
	stop()
	if code := <-ended; code != 0 || !strings.Contains(stderr.String(), "stand-in") || strings.Contains(stderr.String(), "-dev") {
		t.Errorf("exit %d, stderr %q", code, stderr.String())
	}
}

func TestListensOnLoopbackOnly(t *testing.T) {
	for typed, want := range map[string]string{
		"8080": "127.0.0.1:8080", ":0": "127.0.0.1:0", "localhost:1": "127.0.0.1:1", "[::1]:1": "[::1]:1",
		"0.0.0.0:1": "", "[::]:1": "", "192.0.2.1:1": "", "host.invalid:1": "", "": "", "127.0.0.1": "", ":99999": "",
	} {
		if got, ok := loopbackAddress(typed); ok != (want != "") || ok && got != want {
			t.Errorf("%q: got %q, %v", typed, got, ok)
		}
	}
}

func TestRefusals(t *testing.T) {
	dev := clitest.Command{New: New}
	dev.Run(t).Want(t, app.Usage, "--realm-file")
	dev.Run(t, "--realm-file", "absent.json", "--listen", "nowhere").Want(t, app.Usage, "loopback")
	dev.Run(t, "--realm-file", filepath.Join(testenv.Root(), "testdata/keycloak/realms/01.authz-settings.json")).Want(t, app.Usage, "nobody could log in")
}

func TestANameStaysTextInAShell(t *testing.T) {
	if got, want := shellWord("a'$(b)"), `'a'\''$(b)'`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSaysWhenEventsNeedARole(t *testing.T) {
	realm, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata/realm.json"))
	if err != nil {
		t.Fatal(err)
	}
	for role, lacks := range map[string]bool{"view-events": false, "manage-events": false, "query-users": true} {
		file := filepath.Join(t.TempDir(), "realm.json")
		if err := os.WriteFile(file, []byte(strings.ReplaceAll(string(realm), "view-events", role)), 0o600); err != nil {
			t.Fatal(err)
		}
		ctx, stop := context.WithCancel(t.Context())
		var stderr strings.Builder
		app.Run(ctx, app.Process{Args: []string{"dev", "--realm-file", file, "--listen", "0"}, Stdout: stopper(stop), Stderr: &stderr}, func(a *app.App) *cobra.Command {
			root := &cobra.Command{Use: "rbacctl"}
			root.AddCommand(New(a))
			return root
		})
		if said := stderr.String(); !strings.Contains(said, "RBAC_SYNC=events") || strings.Contains(said, "needs the role view-events") != lacks {
			t.Errorf("with %s, it says %q", role, said)
		}
	}
}

// A stopper ends the command as soon as it has printed its settings.
type stopper func()

func (stop stopper) Write(p []byte) (int, error) {
	stop()
	return len(p), nil
}
