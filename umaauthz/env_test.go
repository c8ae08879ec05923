package umaauthz

import (
	"log/slog"
	"strings"
	"testing"
)

func TestUnknownVariablesAreReportedOnce(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	warnedOf.Clear()
	for _, name := range []string{"RBAC_CACHE_TTL", "RBAC_TOKEN", "RBAC_TOKEN_ANN", "RBAC_ADMIN_PASSWORD"} {
		t.Setenv(name, "hunter2")
	}
	for range 2 {
		_, _ = ConfigFromEnv()
	}
	got := log.String()
	if strings.Count(got, "RBAC_CACHE_TTL is not a setting; did you mean RBAC_CACHE_TTL_SECONDS?") != 1 ||
		strings.Contains(got, "hunter2") || strings.Contains(got, "RBAC_TOKEN") || strings.Contains(got, "RBAC_ADMIN") {
		t.Errorf("the log is %q", got)
	}
}
