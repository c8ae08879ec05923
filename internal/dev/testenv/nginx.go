package testenv

import (
	"context"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// Nginx starts an nginx for this test. site returns its http block, to listen on the port.
func Nginx(t testing.TB, site func(port int) string) *Process {
	t.Helper()
	return Start(t, func(ctx context.Context, o devserver.Options) (_ *devserver.Server, err error) {
		if o.Port, err = devserver.FreePort(); err != nil {
			return nil, err
		}
		return devserver.StartNginx(ctx, o, site(o.Port))
	})
}
