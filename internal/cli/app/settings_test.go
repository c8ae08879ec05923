package app_test

import (
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestAdminVariablesAreKnownAndNotPassedOn(t *testing.T) {
	cmd := clitest.Command{New: probe(printEnv), Env: []string{"RBAC_ADMIN_TOKEN=hunter2", "RBAC_ADMIN_PASSWORD_FILE=hunter2", "OTHER=kept"}}
	cmd.Run(t, envFile(t, "RBAC_ADMIN_PASSWORD=hunter2\nRBAC_ADMIN_CLIENT_SECRET=hunter2")).Want(t, app.OK, "OTHER=kept").WantNo(t, "hunter2", "warning")
	cmd.Run(t, envFile(t, "RBAC_ADMIN_USRE=root")).Want(t, app.OK, "did you mean RBAC_ADMIN_USER?")
}

func TestEachUnknownVariableIsNamedOnceWithoutItsValue(t *testing.T) {
	cmd := clitest.Command{New: probe(printEnv), Env: []string{
		"RBAC_CACHE_TTL=hunter2", "RBAC_EXACT_SCOPE=hunter2", "RBAC_EXACT_SCOPES=true", "RBAC_EMPTY=", "RBAC_TOKEN_ANN=x", "RBAC_CLIENT_ID=x",
	}}
	got := cmd.Run(t, envFile(t, "RBAC_EXACT_SCOPE=hunter2")).Want(t, app.OK,
		"RBAC_CACHE_TTL is not a setting; did you mean RBAC_CACHE_TTL_SECONDS?", "line 1: RBAC_EXACT_SCOPE is not a setting; did you mean RBAC_EXACT_SCOPES?").Stderr
	if strings.Count(got, "\n") != 2 || strings.Contains(got, "hunter2") {
		t.Errorf("stderr is %q", got)
	}
}
