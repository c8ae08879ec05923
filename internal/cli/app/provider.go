package app

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/umaauthz"
)

// Keycloak is the default provider.
const Keycloak = string(umaauthz.SourceKeycloak)

// Provider names the engine in use.
func (a *App) Provider() string {
	return cmp.Or(settings.NewReader(a.Getenv).Word(settings.Provider), Keycloak)
}

// DropsAttributes reports whether Keycloak's policies decide, on the server or from a realm file, without
// seeing a check's attributes.
func (a *App) DropsAttributes() bool {
	byPolicies := a.Provider() == Keycloak || a.Provider() == "realm"
	return byPolicies && !settings.NewReader(a.Getenv).Bool(settings.PushAttributes)
}

// EngineNameRules returns the name rules that the engine in use has by default.
func (a *App) EngineNameRules() names.Rules {
	if a.Provider() == Keycloak {
		return names.Contract
	}
	return names.Keycloak
}

// NameRules returns the rules that RBAC_NAME_RULES selects, or byDefault if it is not set.
func (a *App) NameRules(byDefault names.Rules) (names.Rules, error) {
	switch umaauthz.NameRules(settings.NewReader(a.Getenv).Word(settings.NameRules)) {
	case "":
		return byDefault, nil
	case umaauthz.NameRulesContract:
		return names.Contract, nil
	case umaauthz.NameRulesKeycloak:
		return names.Keycloak, nil
	}
	return 0, fmt.Errorf("%s must be %s or %s", settings.NameRules, umaauthz.NameRulesContract, umaauthz.NameRulesKeycloak)
}

// GetenvFor returns a Getenv in which the given provider is the only engine, and no feed of
// events answers in its place.
func (a *App) GetenvFor(provider string) func(string) string {
	return func(name string) string {
		switch name {
		case settings.Provider:
			return provider
		case settings.ShadowProvider, settings.Sync:
			return ""
		}
		return a.Getenv(name)
	}
}

// OutageAdvice is the next step when the engine in use has an outage, which detail describes.
func (a *App) OutageAdvice(detail string) string {
	if strings.Contains(detail, keycloak.EvaluationFailed) {
		return "Keycloak is up, so look for a policy that throws with 'rbacctl realm lint'; else Keycloak's log has the cause"
	}
	server, address := "Keycloak", settings.KeycloakURL
	switch a.Provider() {
	case "opa":
		server, address = "OPA", settings.OPAEndpoint
	case "openfga":
		server, address = "OpenFGA", settings.OpenFGAURL
	}
	return "check that " + server + " is up and that " + address + " reaches it, then try again"
}
