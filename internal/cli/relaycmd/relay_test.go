package relaycmd

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed/stream"
	"github.com/umaauthz/rbac/umaauthz"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func keygen(t *testing.T) (file, public string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "relay.pem")
	return file, strings.TrimSpace(clitest.Command{New: New}.Run(t, "keygen", file).Want(t, app.OK).Stdout)
}

func TestKeygenWritesAPrivateFileAndNeverOverwrites(t *testing.T) {
	file, public := keygen(t)
	command := clitest.Command{New: New}
	command.Run(t, "keygen", file).Want(t, app.Usage, "exists already")
	command.Run(t, "keygen").Want(t, app.Usage, "name one file")
	command.Run(t, "keygen", file+"2", "--json").Want(t, app.OK, `"public_key"`)
	key, err := stream.ReadKey(file)
	must(t, err)
	info, err := os.Stat(file)
	must(t, err)
	if stream.PublicKey(key) != public || info.Mode().Perm() != 0o600 {
		t.Errorf("printed %s for a file of mode %v", public, info.Mode())
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	clitest.Command{New: New}.Run(t).Want(t, app.Usage, "KEYCLOAK_URL", "KEYCLOAK_RESOURCE_SERVER_ID")
	clitest.Command{New: New}.Run(t, "--keycloak-url=http://keycloak.test", "--resource-server-id=api").Want(t, app.Usage, "RBAC_SYNC_URL", "--signing-key-file")
	file, _ := keygen(t)
	command := clitest.Command{New: New, Env: []string{
		"KEYCLOAK_URL=http://keycloak.test", "KEYCLOAK_RESOURCE_SERVER_ID=api", "RBAC_SERVICE_CLIENT_SECRET=hunter2",
		"RBAC_SYNC_URL=valkey://:hunter2@valkey.test", "RBAC_SYNC_SIGNING_KEY_FILE=" + file,
	}}
	for arg, want := range map[string]string{
		"--signing-key-file=relay_test.go":   "no unencrypted Ed25519 key",
		"--signing-key-file=" + file + ".no": "no such file",
		"--sync-url=http://:hunter2@h":       "RBAC_SYNC_URL must have the form",
		"--service-client-secret=":           "RBAC_SERVICE_CLIENT_SECRET is not set",
		"--cache-ttl-seconds=0":              "RBAC_SYNC=events",
		"--sync=on":                          "must be off, events or local",
		"--listen=nowhere":                   "--listen: write :PORT",
		"keygn":                              "rbacctl relay --help",
	} {
		command.Run(t, arg).Want(t, app.Usage, want).WantNo(t, "hunter2")
	}
}

func TestTheRelayServesTLSAndCountsAFailedRenewal(t *testing.T) {
	broken := httptest.NewServer(http.NotFoundHandler()) // stands for both Keycloak and Valkey
	defer broken.Close()
	keyFile, _ := keygen(t)
	files, log := testenv.NewCertificate(t), slog.New(slog.DiscardHandler)
	r, err := Open(umaauthz.Config{
		KeycloakURL: broken.URL, ResourceServerID: "api", ServiceClientSecret: "secret",
		SyncURL: "valkey://" + broken.Listener.Addr().String(), Logger: log,
	}, keyFile)
	must(t, err)
	certificate, err := serving.LoadCertificate(files.CertFile, files.KeyFile, log)
	must(t, err)
	listener, err := serving.Listen(t.Context(), "--listen", ":0")
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- r.serve(ctx, listener, certificate) }()
	defer func() { stop(); must(t, <-ended) }()

	must(t, os.Remove(files.KeyFile))
	client := http.Client{Transport: &http.Transport{TLSClientConfig: files.Client, DisableKeepAlives: true}}
	testenv.Eventually(t, "a counted failure", func() bool {
		reply, err := client.Get("https://" + listener.Addr().String() + "/metrics")
		must(t, err)
		defer reply.Body.Close()
		metrics, _ := io.ReadAll(reply.Body)
		return strings.Contains(string(metrics), `rbac_reload_failures_total{file="certificate"} 1`)
	})
}
