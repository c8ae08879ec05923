package app_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/spf13/cobra"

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

func TestTheFeedsSecretsAreNeitherPassedOnNorPrinted(t *testing.T) {
	secrets := envFile(t, "RBAC_SERVICE_CLIENT_SECRET=hunter2-secret\nRBAC_SYNC_URL=valkey://:hunter2%21pass@valkey.invalid")
	clitest.Command{New: probe(printEnv), Env: []string{"RBAC_SERVICE_CLIENT_SECRET_FILE=hunter2", "RBAC_SYNC_SIGNING_KEY_FILE=hunter2", "OTHER=kept"}}.
		Run(t, secrets).Want(t, app.OK, "OTHER=kept").WantNo(t, "hunter2")
	echo := func(*app.App, *cobra.Command) error {
		return errors.New("a server said hunter2-secret and hunter2!pass")
	}
	clitest.Command{New: probe(echo)}.Run(t, secrets).Want(t, app.Usage, "a server said [redacted] and [redacted]")
}

func TestTheEnginesTokensAreNotPassedOn(t *testing.T) {
	clitest.Command{New: probe(printEnv), Env: []string{"AUTHZEN_TOKEN=hunter2", "OTHER=kept"}}.
		Run(t, envFile(t, "OPENFGA_API_TOKEN=hunter2"), "--external-authz-token=hunter2").Want(t, app.OK, "OTHER=kept").WantNo(t, "hunter2")
}
