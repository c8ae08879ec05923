package testenv

import (
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// RelayProcess is an "rbacctl relay" that the test may break. A restart keeps its key.
type RelayProcess struct {
	*Process
	PublicKey string
}

// PrivateRelay starts a relay with a new key and these settings. It may not be live yet.
func PrivateRelay(t testing.TB, settings map[string]string) *RelayProcess {
	t.Helper()
	rbacctl, keyFile := Rbacctl(t), filepath.Join(t.TempDir(), "relay.pem")
	public, err := exec.CommandContext(t.Context(), rbacctl, "relay", "keygen", keyFile).Output()
	must(t, err)
	var env []string
	for name, value := range settings {
		env = append(env, name+"="+value)
	}
	p := Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartRelay(ctx, o, rbacctl, keyFile, env)
	})
	return &RelayProcess{p, strings.TrimSpace(string(public))}
}
