package umaauthz

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// A Provider builds a Backend from the settings. It must not wait for the network.
type Provider func(getenv func(name string) string) (Backend, error)

var providers struct {
	sync.Mutex
	byName map[string]Provider
}

// RegisterProvider lets AUTHZ_PROVIDER and RBAC_SHADOW_PROVIDER name a backend. A backend's package
// calls it from init, so that a program links only the engines that it imports. It panics if the name is taken.
func RegisterProvider(name string, build Provider) {
	providers.Lock()
	defer providers.Unlock()
	if providers.byName[name] != nil || name == string(SourceKeycloak) {
		panic("umaauthz: the provider " + name + " is registered twice")
	}
	if providers.byName == nil {
		providers.byName = map[string]Provider{}
	}
	providers.byName[name] = build
}

// provide fills in the engines and the shadow that the variables name.
func (c *Config) provide(env *settings.Reader) {
	listed, shadow := env.Providers(), env.Word(settings.ShadowProvider)
	for _, name := range listed {
		c.Engines = append(c.Engines, Engine{Keycloak: name == string(SourceKeycloak), Backend: providedBackend(env, settings.Provider, name)})
	}
	for i, entry := range env.List(settings.ProviderResources) {
		name, pattern, paired := strings.Cut(entry, "=")
		if at := slices.Index(listed, strings.ToLower(strings.TrimSpace(name))); paired && at >= 0 {
			c.Engines[at].Resources = append(c.Engines[at].Resources, strings.TrimSpace(pattern))
		} else {
			env.Fail(settings.ProviderResources, fmt.Sprintf("entry %d must be ENGINE=PATTERN, for an engine of %s, as in openfga=doc:*", i+1, settings.Provider))
		}
	}
	if len(c.Engines) == 1 && c.Engines[0].Resources == nil {
		c.Backend, c.Engines = c.Engines[0].Backend, nil
	}
	if shadow == "" {
		return
	}
	c.Shadow, c.ShadowKeycloak = providedBackend(env, settings.ShadowProvider, shadow), shadow == string(SourceKeycloak)
	if slices.Contains(listed, shadow) && !c.ShadowKeycloak {
		env.Fail(settings.ShadowProvider, "must name a different engine from that of "+settings.Provider)
	}
}

// providedBackend builds a backend that a variable names: nil for Keycloak. After
// an error it returns a backend that refuses everything, so that a program which ignores the error
// does not ask Keycloak in its place.
func providedBackend(env *settings.Reader, variable, name string) Backend {
	if name == string(SourceKeycloak) {
		return nil
	}
	providers.Lock()
	build, linked := providers.byName[name], slices.Sorted(maps.Keys(providers.byName))
	providers.Unlock()

	var backend Backend
	var err error
	if build != nil {
		backend, err = build(env.Text)
	} else if path := map[string]string{"opa": "opa", "openfga": "openfga", "authzen": "authzen", "roles": "roletable", "realm": "realm"}[name]; path != "" {
		err = fmt.Errorf(`%s is %s, which this program has not linked; add: import _ "github.com/umaauthz/rbac/umaauthz/%s"`, variable, name, path)
	} else {
		err = fmt.Errorf("%s must be one of: %s", variable, strings.Join(append([]string{string(SourceKeycloak)}, linked...), ", "))
		if variable == settings.Provider {
			err = fmt.Errorf("%w; or several, with one comma between each two", err)
		}
	}
	if err == nil && backend == nil {
		err = fmt.Errorf("%s is %s, whose provider gave no backend", variable, name)
	}
	if err != nil {
		env.Add(err)
		return brokenBackend{err}
	}
	return backend
}

type brokenBackend struct{ err error }

func (b brokenBackend) Decide(context.Context, Query) (Answer, error) { return Answer{}, b.err }
