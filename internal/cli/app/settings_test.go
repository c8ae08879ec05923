package app_test

import (
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestAdminVariablesAreKnownAndNotPassedOn(t *testing.T) {
	cmd := clitest.Command{New: probe(printEnv), Env: []string{"RBAC_ADMIN_TOKEN=hunter2", "RBAC_ADMIN_PASSWORD_FILE=hunter2", "OTHER=kept"}}
	cmd.Run(t, envFile(t, "RBAC_ADMIN_PASSWORD=hunter2\nRBAC_ADMIN_CLIENT_SECRET=hunter2")).Want(t, app.OK, "OTHER=kept").WantNo(t, "hunter2", "warning")
	cmd.Run(t, envFile(t, "RBAC_ADMIN_USRE=root")).Want(t, app.OK, "did you mean RBAC_ADMIN_USER?")
}
