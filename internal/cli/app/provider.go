package app

import (
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/umaauthz"
)

// Keycloak is the default provider.
const Keycloak = string(umaauthz.SourceKeycloak)

// Provider names the engine in use, or several with commas between them.
func (a *App) Provider() string { return strings.Join(a.providers(), ",") }

func (a *App) providers() []string { return settings.NewReader(a.Getenv).Providers() }

// Asks reports whether this engine is one of those in use.
func (a *App) Asks(provider string) bool { return slices.Contains(a.providers(), provider) }

// ProviderOf returns the engine that a decision's detail is about. Among several, the detail starts with its name.
func (a *App) ProviderOf(detail string) string {
	listed := a.providers()
	for _, name := range listed {
		if strings.HasPrefix(detail, "denied by "+name) || strings.HasPrefix(detail, name+" gave no answer") {
			return name
		}
	}
	return listed[0]
}

// DropsAttributes reports whether Keycloak's policies decide, on the server or from a realm file, without
// seeing a check's attributes.
func (a *App) DropsAttributes() bool {
	byPolicies := a.Asks(Keycloak) || a.Asks("realm")
	return byPolicies && !settings.NewReader(a.Getenv).Bool(settings.PushAttributes)
}

// EngineNameRules returns the name rules that the engine in use has by default.
func (a *App) EngineNameRules() names.Rules {
	if a.Asks(Keycloak) {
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
		case settings.ProviderResources:
			if provider != a.Provider() {
				return ""
			}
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
	switch a.ProviderOf(detail) {
	case "opa":
		server, address = "OPA", settings.OPAEndpoint
	case "openfga":
		server, address = "OpenFGA", settings.OpenFGAURL
	case "authzen":
		server, address = "the AuthZEN server", settings.AuthZENURL
	}
	return "check that " + server + " is up and that " + address + " reaches it, then try again"
}

// A providerValue is --provider. As for any setting the last one wins, which someone who wants both must hear.
type providerValue struct {
	app   *App
	value string
}

func (v *providerValue) String() string { return v.value }
func (*providerValue) Type() string     { return "string" }

func (v *providerValue) Set(value string) error {
	if v.value != "" && value != v.value {
		fmt.Fprintln(v.app.Stderr, "rbacctl: warning: only the last --provider counts; to ask several engines, join them with commas")
	}
	v.value = value
	return nil
}
