package realm

import (
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

const providerName = "realm"

func init() { umaauthz.RegisterProvider(providerName, provide) }

func provide(getenv func(string) string) (umaauthz.Backend, error) {
	path := getenv(settings.RealmFile)
	if path == "" {
		return nil, errors.New(settings.RealmFile + " is not set; give the realm's import file, or an export's file or folder")
	}
	env := settings.NewReader(getenv)
	opts := Options{Realm: getenv(settings.Realm), Client: getenv(settings.ResourceServerID), PushAttributes: env.Bool(settings.PushAttributes)}
	if err := env.Err(); err != nil {
		return nil, err
	}
	r, err := Load(path, opts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", settings.RealmFile, err)
	}
	return r.Backend(), nil
}
