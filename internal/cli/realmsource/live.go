package realmsource

import (
	"context"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realmfile"
)

// readLive is for a command that was given no file.
func (s *Source) readLive(_ context.Context, _ *app.App) (*realmfile.Realm, error) {
	return nil, app.UsageError(s.cmd, "no realm: give --realm-file or set %s", EnvFile)
}
