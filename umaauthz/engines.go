package umaauthz

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

// An Engine is an entry of Config.Engines. Set either Keycloak or Backend.
type Engine struct {
	Keycloak bool
	Backend  Backend
	// Resources limits the engine to these: names, or patterns such as "doc:*". The default is all.
	Resources []string
	// Name stands in details, the status and metrics. The default is the backend's own, and no two may be equal.
	Name string
}

const maxEngines = 8

func (e *Engine) name() string {
	if e.Keycloak {
		return cmp.Or(e.Name, string(SourceKeycloak))
	}
	return cmp.Or(e.Name, describe(e.Backend).Name)
}

// engines returns the engines that decide, however they were given.
func (c *Config) engines() []Engine {
	if len(c.Engines) > 0 {
		return c.Engines
	}
	return []Engine{{Keycloak: c.Backend == nil, Backend: c.Backend}}
}

// KeycloakDecides reports whether Keycloak's authorization services are the engine, or one of the Engines.
func (c Config) KeycloakDecides() bool {
	return slices.ContainsFunc(c.engines(), func(e Engine) bool { return e.Keycloak })
}

// keycloakAlone reports whether Keycloak gives every answer, and so sees every token.
func (c *Config) keycloakAlone() bool {
	engines := c.engines()
	return len(engines) == 1 && engines[0].Keycloak && len(engines[0].Resources) == 0
}

func (c *Config) validateEngines() error {
	var problems []error
	fail := func(setting, format string, args ...any) {
		problems = append(problems, fmt.Errorf(setting+" "+format, args...))
	}
	if len(c.Engines) > 0 && c.Backend != nil {
		fail(settings.Provider, "is given twice; set only one of Backend and Engines")
	}
	if len(c.Engines) > maxEngines {
		fail(settings.Provider, "lists %d engines, and the limit is %d", len(c.Engines), maxEngines)
	}
	seen := map[string]bool{}
	for i, e := range c.Engines {
		switch name := e.name(); {
		case e.Keycloak == (e.Backend != nil):
			fail(settings.Provider, "entry %d must have either Keycloak or a Backend", i+1)
		case !names.IsBackend(name):
			fail(settings.Provider, `entry %d needs a Name of lower-case letters, digits and "_"`, i+1)
		case seen[name]:
			fail(settings.Provider, "lists %s twice", name)
		}
		seen[e.name()] = true
		if _, err := c.nameRules().ParseResources(e.Resources); err != nil {
			fail(settings.ProviderResources, "for %s: %w", e.name(), err)
		}
	}
	ignores := func(e Engine) bool { return describe(e.Backend).IgnoresAttributes }
	if c.PushAttributes && slices.ContainsFunc(c.engines(), ignores) {
		fail(settings.PushAttributes, "is set, but a Backend is set up to ignore attributes; set its own option too")
	}
	if c.ShadowKeycloak && (c.KeycloakDecides() || c.Shadow != nil) {
		fail(settings.ShadowProvider, "must name one engine, which differs from that of %s", settings.Provider)
	}
	return errors.Join(problems...)
}
