package testenv

import (
	"context"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// Traefik starts a Traefik for this test, with a dynamic configuration in YAML.
func Traefik(t testing.TB, dynamic string) *Process {
	t.Helper()
	return Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartTraefik(ctx, o, dynamic)
	})
}
