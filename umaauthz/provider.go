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

// providedBackend builds the backend that a variable names: nil for Keycloak or for none. After
// an error it returns a backend that refuses everything, so that a program which ignores the error
// does not ask Keycloak in its place.
func providedBackend(env *settings.Reader, variable string) Backend {
	name := env.Word(variable)
	if name == "" || name == string(SourceKeycloak) {
		return nil
	}
	providers.Lock()
	build, linked := providers.byName[name], slices.Sorted(maps.Keys(providers.byName))
	providers.Unlock()

	var backend Backend
	var err error
	if build != nil {
		backend, err = build(env.Text)
	} else if path := map[string]string{"opa": "opa", "openfga": "openfga", "roles": "roletable", "realm": "realm"}[name]; path != "" {
		err = fmt.Errorf(`%s is %s, which this program has not linked; add: import _ "github.com/umaauthz/rbac/umaauthz/%s"`, variable, name, path)
	} else {
		err = fmt.Errorf("%s must be one of: %s", variable, strings.Join(append([]string{string(SourceKeycloak)}, linked...), ", "))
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
