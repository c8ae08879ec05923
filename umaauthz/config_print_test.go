package umaauthz_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

func TestAPrintedConfigHoldsNoSecret(t *testing.T) {
	env := map[string]string{settings.KeycloakURL: "https://keycloak.invalid", settings.ResourceServerID: "api"}
	for _, s := range settings.All {
		if s.Secret {
			env[s.Env] = "hunter2"
		}
	}
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
	if err != nil {
		t.Fatal(err)
	}
	var asText, asJSON strings.Builder
	slog.New(slog.NewTextHandler(&asText, nil)).Info("starting", "config", cfg)
	slog.New(slog.NewJSONHandler(&asJSON, nil)).Info("starting", "config", &cfg)
	for _, printed := range []string{
		fmt.Sprint(cfg), fmt.Sprintf("%+v", &cfg), fmt.Sprintf("%#v", cfg), fmt.Sprint([]umaauthz.Config{cfg}), asText.String(), asJSON.String(),
	} {
		if strings.Contains(printed, "hunter2") || !strings.Contains(printed, cfg.KeycloakURL) {
			t.Errorf("got %s", printed)
		}
	}
	if cfg.ServiceClientSecret != "hunter2" {
		t.Error("printing changed the Config")
	}
}
